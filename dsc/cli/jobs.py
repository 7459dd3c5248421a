"""`dsc submit`, `dsc status` and `dsc cancel`."""

import re
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dsc.cli import flags
from dsc.cli.printing import print_json, print_pairs
from dsc.errors import InputError

if TYPE_CHECKING:
    from dsc.service.client import Client
    from dsc.study.status import Status, SubrunStatus

_MOST_SUBRUNS = 30
_Server = Annotated[str | None, typer.Option(metavar="URL", help="The address of a dsc serve.")]
_TokenFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Holds its token. Default: $DSC_TOKEN is it.")]
_RUN_HELP = "A run folder, or with --server a study's id."


def submit(
    study: flags.Target,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="DIR", help="The Slurm job's run folder, new or to resume.")
    ] = None,
    profile: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A site profile. Default: the cluster's own defaults.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the batch script, and queue nothing.")] = False,
    scenarios: flags.Scenarios = None,
    seed: flags.Seed = None,
    scenario_file: flags.ScenarioFile = None,
    settings: flags.Set = None,
    server: _Server = None,
    token_file: _TokenFile = None,
    key: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Submissions to a server with one key make one study.")
    ] = None,
    extends: Annotated[
        str | None, typer.Option(metavar="ID", help="A study on the server, whose finished work this one keeps.")
    ] = None,
    as_json: flags.Json = False,
) -> None:
    """Run a study as a Slurm job, which requeues itself until it is done, or hand it to a server."""
    if client := _client(server, token_file):
        if out or profile or dry_run:
            raise InputError("-o, --profile and --dry-run are for Slurm. Leave them out with --server.")
        queued = client.submit(study, flags.options(settings), scenarios, seed, scenario_file, key, extends)
        follow = ["dsc", "status", queued["id"], "--server", client.url]
        follow += ["--token-file", str(token_file)] if token_file else []
        if as_json:
            print_json(queued)
        else:
            typer.echo(f"Submitted study {queued['id']}. Follow it with: {shlex.join(follow)}")
        return
    if out is None or key is not None or extends is not None:
        raise InputError(
            "Give -o DIR for a Slurm job, or --server URL for a server. --key and --extends are for a server."
        )
    from dsc.api import submitting
    from dsc.cli.display import progress_on_stderr

    with progress_on_stderr():
        submission = submitting.submit(
            study,
            out,
            profile=profile,
            dry_run=dry_run,
            options=flags.options(settings),
            scenarios=scenarios,
            seed=seed,
            scenario_file=scenario_file,
        )
    if as_json:
        print_json(submission)
    elif dry_run:
        typer.echo(submission.script, nl=False)
    else:
        typer.echo(f"Submitted job {submission.job}. Follow it with: dsc status {shlex.quote(str(out))}")


def status(
    folder: Annotated[str | None, typer.Argument(metavar="DIR|ID", help=_RUN_HELP)] = None,
    server: _Server = None,
    token_file: _TokenFile = None,
    as_json: flags.Json = False,
) -> None:
    """Show how far a run has come, and whether it is alive. With --server alone, list its studies."""
    if client := _client(server, token_file):
        _list_served(client.studies(), as_json) if folder is None else _show_served(client.status(folder), as_json)
        return
    if folder is None:
        raise InputError("Give a run folder, or --server URL.")
    from dsc.api import watching

    found = watching.status(folder)
    _show(found, as_json)
    if found.subruns and not as_json:
        typer.echo("\n".join(["", *_table(found.subruns)]))


def cancel(
    folder: Annotated[str, typer.Argument(metavar="DIR|ID", help=_RUN_HELP)],
    server: _Server = None,
    token_file: _TokenFile = None,
    as_json: flags.Json = False,
) -> None:
    """Have a run save and stop, and end its Slurm job."""
    if client := _client(server, token_file):
        _show_served(client.cancel(folder), as_json)
        return
    from dsc.api import watching

    _show(watching.cancel(folder), as_json)


def _client(server: str | None, token_file: Path | None) -> "Client | None":
    if server is None:
        if token_file is not None:
            raise InputError("--token-file is for a server. Add --server URL.")
        return None
    from dsc.service.client import Client

    return Client(server, token_file)


def _list_served(listing: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(listing)
        return
    lines = [f"{study['id']}  {study['state']:<8}  {_shown(study['name'])}" for study in listing["studies"]]
    typer.echo("\n".join(lines + ["and older ones"] * listing["more"]) or "The server has no studies.")


def _show_served(study: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(study)
        return
    from dsc.study.status import Status, SubrunStatus

    shared = {name: study[name] for name in ("state", "name", "counts", "candidates", "evaluated", "evaluations")}
    place = f"It is no. {study['position']} in the queue." if study["position"] else ""
    started = study["started"] and re.sub(r"\.\d+", "", study["started"])
    _show(Status(**shared, started=started, message=f"{place} {study['message']}".strip()), as_json)
    if subruns := [SubrunStatus(**subrun) for subrun in study.get("subruns", [])]:
        typer.echo("\n".join(["", *_table(subruns)]))


def _show(found: "Status", as_json: bool) -> None:
    if as_json:
        print_json(asdict(found))
        return
    job = found.job
    requeued = f"requeued {job.requeued} time{'s' * (job.requeued > 1)}" if job and job.requeued else ""
    pairs = [
        ("Study", found.name),
        ("State", ". ".join(filter(None, (found.state, found.message)))),
        ("Coordinator", found.coordinator),
        ("Job", job and ", ".join(filter(None, (job.id, job.state, job.detail, requeued)))),
        ("Log", job and job.log),
        ("Started", found.started),
        ("Subruns", ", ".join(f"{count:,} {name}" for name, count in found.counts.items())),
        ("Evaluations", f"{found.evaluated:,} of {found.evaluations:,}" if found.candidates else None),
    ]
    print_pairs((name, _shown(text)) for name, text in pairs if text)


def _table(subruns: "list[SubrunStatus]") -> list[str]:
    """Of a long list, those that need attention."""
    rank = {"failed": 0, "unknown": 1, "feasible": 1, "pending": 2}
    places = sorted(range(len(subruns)), key=lambda place: rank.get(subruns[place].status, 3))[:_MOST_SUBRUNS]
    rows = [["Subrun", "Status", "Objective", "Bound", "Gap"]]
    for subrun in (subruns[place] for place in sorted(places)):
        numbers = ((subrun.objective, ",.8g"), (subrun.bound, ",.8g"), (subrun.gap, ".2g"))
        rows.append([_shown(subrun.label), subrun.status, *("" if v is None else format(v, f) for v, f in numbers)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([*map(str.ljust, row[:2], widths), *map(str.rjust, row[2:], widths[2:])]) for row in rows]
    more = [f"and {len(subruns) - len(places):,} more; --json lists all"] * (len(subruns) > len(places))
    return [*map(str.rstrip, lines), *more]


def _shown(text: str) -> str:
    """Line breaks and terminal codes are spelled out."""
    return text if text.isprintable() else repr(text)
