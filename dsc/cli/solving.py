"""`dsc solve` and `dsc check`."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from dsc.cli import flags
from dsc.cli.printing import print_json, print_pairs
from dsc.cli.stopping import stoppable
from dsc.errors import Exit
from dsc.model.lean_imports import import_scipy

_MOST_VARIABLES = 60

_NAMES_SHOWN = 30
_EXTREMES_SHOWN = _STAGES_SHOWN = 8


@stoppable
def solve(
    target: flags.Target,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="auto (the default), or a method such as ef, lshaped or sddp.")
    ] = None,
    gap: Annotated[
        float | None, typer.Option(metavar="G", help="The relative gap. Default: 1e-4 with integers, else 1e-7.")
    ] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds to solve for.")] = None,
    explain_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds to seek why there is no optimum: 10. 0 turns it off.")
    ] = None,
    objective: flags.Objective = None,
    bounds: flags.Bounds = None,
    cvar_weight: Annotated[
        float | None, typer.Option(metavar="W", help="Of the CVaR beside the mean, in every stage. From 0 to 1.")
    ] = None,
    cvar_tail: Annotated[float | None, typer.Option(metavar="A", help="The share that CVaR looks at: 0.1.")] = None,
    ranks: Annotated[int | None, typer.Option(metavar="N", help="MPI ranks for progressive hedging.")] = None,
    solver: Annotated[
        str | None, typer.Option(metavar="NAME", help="For ef and ph: gurobi, cplex, xpress, scip or a Pyomo solver.")
    ] = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the solve's state here, and resume from it.")
    ] = None,
    nominal: Annotated[bool, typer.Option("--nominal", help="Solve for the data the model was written with.")] = False,
    scenarios: flags.Scenarios = None,
    seed: flags.Seed = None,
    scenario_file: flags.ScenarioFile = None,
    settings: flags.Set = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    tls_ca_file: flags.TlsCaFile = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
    as_json: flags.Json = False,
) -> None:
    """Solve one stochastic program."""
    import_scipy()
    from dsc.api import solving
    from dsc.cli.display import progress_on_stderr

    with progress_on_stderr():
        solution = solving.solve(
            target,
            method=method,
            gap=gap,
            time_limit=time_limit,
            explain_limit=explain_limit,
            objective=objective,
            bounds=bounds or None,
            cvar_weight=cvar_weight,
            cvar_tail=cvar_tail,
            nominal=nominal,
            solver=solver,
            ranks=ranks,
            checkpoint=checkpoint,
            options=flags.options(settings),
            scenarios=scenarios,
            seed=seed,
            scenario_file=scenario_file,
            workers=workers,
            scheduler=flags.remote(scheduler, tls_ca_file, tls_cert, tls_key),
        )
    if as_json:
        print_json(solution)
    else:
        print_pairs(
            [
                ("Status", solution.status),
                (f"Objective ({solution.sense})", solution.objective),
                *([("95% interval", "{:,.10g} to {:,.10g}".format(*solution.interval))] if solution.interval else []),
                ("Bound", solution.bound),
                ("Gap", None if solution.gap is None else f"{solution.gap:.2g}"),
                *solution.measures.items(),
                ("Method", solution.method),
                ("Scenarios", _count(solution.scenarios)),
                ("Seconds", round(solution.seconds, 1)),
            ]
        )
        if solution.steps:
            typer.echo("\nSteps, by the periods that were integer:")
            print_pairs(
                [
                    (f"  {', '.join(step['periods'])} ({step['status']}, {step['seconds']:.1f} s)", step["objective"])
                    for step in solution.steps
                ]
            )
        noise = 1e-9 * min(1.0, max(map(abs, solution.first_stage.values()), default=0.0))
        used = [(f"  {name}", value) for name, value in solution.first_stage.items() if abs(value) > noise]
        if solution.first_stage:
            typer.echo("\nFirst stage, zeros left out:" if used else "\nEvery first-stage variable is zero.")
            print_pairs(used[:_MOST_VARIABLES])
        if len(used) > _MOST_VARIABLES:
            typer.echo(f"  and {len(used) - _MOST_VARIABLES:,} more; --json lists all")
    if solution.message:
        typer.echo(solution.message, err=True)
    statuses = {
        "optimal": Exit.DONE,
        "estimated": Exit.DONE,
        "infeasible": Exit.NO_OPTIMUM,
        "unbounded": Exit.NO_OPTIMUM,
    }
    raise typer.Exit(statuses.get(solution.status, Exit.PARTIAL))


def check(
    target: flags.Target,
    scenarios: flags.Scenarios = None,
    seed: flags.Seed = None,
    scenario_file: flags.ScenarioFile = None,
    settings: flags.Set = None,
    as_json: flags.Json = False,
) -> None:
    """Validate a study or model, and show its size, structure, method and the ranges of its numbers."""
    from dsc.api import checking
    from dsc.cli.display import progress_on_stderr
    from dsc.errors import listed

    with progress_on_stderr():
        found = checking.check(
            target, options=flags.options(settings), scenarios=scenarios, seed=seed, scenario_file=scenario_file
        )
    if as_json:
        print_json(found)
        return
    stages = list(zip(found.nodes, found.variables, found.integers, found.constraints, strict=True))
    size = "{} variables ({} integer), {} constraints"
    whole = (sum(stage[0] * stage[part] for stage in stages) for part in (1, 2, 3))
    by_stage: list[tuple[str, str]] = []
    kinds = list(zip([stage[1:] for stage in stages], found.uncertain_names, found.variable_names, strict=True))
    for stage, (nodes, *sizes) in enumerate(stages):
        if len(stages) > _STAGES_SHOWN and 0 < stage < len(stages) - 1 and kinds[stage] == kinds[stage - 1]:
            by_stage += [("Next stages", "the same")] * (by_stage[-1][0] != "Next stages")
            continue
        by_stage.append(
            (
                f"Stage {stage + 1}",
                size.format(*map(_count, sizes)) + f", in each of {_count(nodes)} nodes" * (nodes > 1),
            )
        )
        for label, names in (("  learns", found.uncertain_names), ("  decides", found.variable_names)):
            by_stage += [(label, listed(names[stage], _NAMES_SHOWN))] * bool(names[stage])
    print_pairs(
        [
            ("Study", found.name),
            ("Objective", f"{found.sense} the mean of {found.outcomes[0]}"),
            ("Scenarios", _count(found.scenarios)),
            *by_stage,
            ("Extensive form", size.format(*map(_count, whole))),
            ("Random", ", ".join(found.random) or "nothing"),
            ("Outcomes", listed(found.outcomes, 12)),
            ("Criteria", listed(found.criteria, 12)),
            ("Subruns", f"{found.subruns:,} to begin with"),
            ("Method", f"{found.method}: {found.reason}"),
            *(
                (kind.capitalize(), _span(ends) + f" ({_span(scaled)} once scaled)" * (scaled != ends))
                for kind, ends in found.ranges.items()
                for scaled in [found.scaled_ranges.get(kind, ends)]
            ),
            *(("Extreme", "{kind} {name}: {reason}".format(**each)) for each in found.extremes[:_EXTREMES_SHOWN]),
        ]
    )
    if (more := len(found.extremes) - _EXTREMES_SHOWN) > 0:
        typer.echo(f"--json lists {more:,} more that stay extreme after scaling.")


def _count(number: int) -> str:
    return f"{number:,}" if number < 10**15 else f"{Decimal(number):.1e}".replace("+", "")


def _span(ends: list[float]) -> str:
    return "{:.2g} to {:.2g}".format(*ends)
