"""`dsc evaluate` and `dsc inspect`: the questions about one design."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsc.cli import flags
from dsc.cli.printing import print_json, print_pairs, print_table, public_fields
from dsc.cli.stopping import stoppable
from dsc.errors import Exit

if TYPE_CHECKING:
    from dsc.api.evaluating import Evaluation
    from dsc.api.inspection import Inspection

_MOST_DRIVERS, _MOST_ROWS, _MOST_FAMILIES = 5, 500, 40
_Target = Annotated[str, typer.Argument(metavar="TARGET", help="A run folder, or a study or model with --design.")]
_Design = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The JSON of dsc solve, a table of values, designs.csv or a policy.")
]
_Candidate = Annotated[
    str | None,
    typer.Option(metavar="ID", help="A run's design, or a row of --design. Default: the run's first choice."),
]
_Study = Annotated[Path | None, typer.Option(metavar="FILE", help="Where a run's study file is now, if it has moved.")]
_HeldOut = Annotated[bool, typer.Option("--held-out", help="Take the table's scenarios beyond the study's count.")]


@stoppable
def evaluate(
    target: _Target,
    design: _Design = None,
    candidate: _Candidate = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write each scenario's outcomes: .csv or .xlsx.")
    ] = None,
    study: _Study = None,
    held_out: _HeldOut = False,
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
    """Evaluate a design in every scenario, and say what makes it risky."""
    from dsc.api import evaluating
    from dsc.cli.display import progress_on_stderr

    _check_output(out)
    with progress_on_stderr():
        result = evaluating.evaluate(
            target,
            design,
            candidate=candidate,
            study=study,
            held_out=held_out,
            options=flags.options(settings),
            scenarios=scenarios,
            seed=seed,
            scenario_file=scenario_file,
            workers=workers,
            scheduler=flags.remote(scheduler, tls_ca_file, tls_cert, tls_key),
        )
    if out is not None:
        result.write(out)
    if as_json:
        print_json(public_fields(result) | result._risks())
    else:
        print_pairs([("Status", result.status), ("Scenarios", result.scenarios), *result.measures.items()])
        _show_risks(result)
    if result.message:
        typer.echo(result.message, err=True)
    raise typer.Exit({"feasible": Exit.DONE, "infeasible": Exit.NO_OPTIMUM}.get(result.status, Exit.PARTIAL))


def _check_output(out: Path | None) -> None:
    from dsc.tables.spreadsheet import is_workbook

    if out is not None:
        is_workbook(out)


def _show_risks(result: "Evaluation") -> None:
    from dsc.reports.sheets import unusual_words
    from dsc.reports.wording import rounded

    found, objective = result._risks(), next(iter(result._senses))
    if not found["drivers"] or result.objective is None:
        return
    worst = [(row["scenario"], rounded(row["value"]), unusual_words(row)) for row in found["worst"]]
    print_table(["Worst scenarios", objective, "What sets it apart"], worst, texts=(0, 2))
    rows: list[tuple[str, ...]] = []
    for row in found["drivers"]:
        if sum(shown[0] == row["outcome"] for shown in rows) < (
            _MOST_DRIVERS if row["outcome"] == objective else 2 * row["clear"]
        ):
            numbers = (
                f"{row['correlation']:+.2f}",
                f"{row['low']:+.2f} to {row['high']:+.2f}",
                rounded(row["effect"], 3),
            )
            rows.append((row["outcome"], row["input"], *numbers, "" if row["clear"] else "may be chance"))
    print_table(["Outcome", "Input", "Correlation", "95% interval", "Effect", ""], rows, texts=(0, 1, 5))
    typer.echo("Rank correlations, with intervals that hold together for independent scenarios. The effect is")
    typer.echo("the outcome's mean in the input's highest third of scenarios, less that in its lowest.")


@stoppable
def inspect(
    target: _Target,
    design: _Design = None,
    candidate: _Candidate = None,
    scenario: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A scenario, worst (the default), best or all. Repeatable.")
    ] = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A variable or a constraint to list in full. Repeatable.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Write the tables: .csv or .xlsx.")
    ] = None,
    objective: flags.Objective = None,
    bounds: flags.Bounds = None,
    study: _Study = None,
    held_out: _HeldOut = False,
    scenarios: flags.Scenarios = None,
    seed: flags.Seed = None,
    scenario_file: flags.ScenarioFile = None,
    settings: flags.Set = None,
    workers: flags.Workers = None,
    as_json: flags.Json = False,
) -> None:
    """Show a design inside a scenario: every variable's value, and every constraint's dual and slack."""
    from dsc.api import inspecting
    from dsc.cli.display import progress_on_stderr

    _check_output(out)
    with progress_on_stderr():
        found = inspecting.inspect(
            target,
            design,
            scenario or "worst",
            candidate=candidate,
            objective=objective,
            bounds=bounds or None,
            study=study,
            held_out=held_out,
            options=flags.options(settings),
            scenarios=scenarios,
            seed=seed,
            scenario_file=scenario_file,
            workers=workers,
        )
    if out is not None:
        found.write(out, show or ())
    if as_json:
        print_json(found.as_data(show or ()))
    else:
        _show_inside(found, (show or []) * (out is None))
    typer.echo(found.message, err=True)
    raise typer.Exit(Exit.NO_OPTIMUM if found.infeasible else Exit.DONE)


def _show_inside(found: "Inspection", names: list[str]) -> None:
    from itertools import islice

    sheets, one = [found._sheet(name) for name in names], len(found.scenarios) == 1
    print_pairs(
        [("Design", found.candidate), ("Scenario", found.scenarios[0]) if one else ("Scenarios", len(found.scenarios))]
    )
    if len(found.infeasible) == len(found.scenarios):
        return
    figures: dict[str, Any] = found._outcomes | {f"price of {name}": own for name, own in found._plans.prices.items()}
    if one:
        print_pairs((name, float(values[0])) for name, values in figures.items())
    for name, (header, rows) in zip(names, sheets, strict=True):
        shown = [tuple(row)[one:] for row in islice(rows, _MOST_ROWS + 1)]
        typer.echo(f"\n{name}", nl=False)
        print_table(header[one:], shown[:_MOST_ROWS], texts=range(len(header) - one - 2))
        if len(shown) > _MOST_ROWS:
            typer.echo("and more: -o or --json gives all")
    if not names:
        _show_families(found)


def _show_families(found: "Inspection") -> None:
    import numpy as np

    for kind, number, title in (("variable", "value", "Values of"), ("constraint", "dual", "Duals of")):
        families = [(name, places) for name, (own, places) in found._families.items() if own == kind]
        rows = []
        for name, places in families[:_MOST_FAMILIES]:
            values = found._numbers[number][:, places]
            if len(values := values[np.isfinite(values)]):
                rows.append(
                    (
                        name,
                        len(places),
                        int(np.count_nonzero(values)),
                        *map(float, (values.min(), values.mean(), values.max())),
                    )
                )
        if rows:
            print_table([title, "Members", "Not zero", "Least", "Mean", "Greatest"], rows)
        if len(families) > _MOST_FAMILIES:
            typer.echo(f"and {len(families) - _MOST_FAMILIES:,} more")
    typer.echo("\n--show NAME lists one in full, and -o FILE writes them all.")
