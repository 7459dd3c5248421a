"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from dsc.errors import InputError
from dsc.execution.remote import Remote
from dsc.execution.tls import Credentials

Target = Annotated[str, typer.Argument(metavar="TARGET", help="A study file, a model's .py file or module, or SMPS.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.")]
Out = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The run folder, new or to resume.")]
Scenarios = Annotated[int | None, typer.Option(metavar="N", help="How many scenarios to draw.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="The seed that scenarios are drawn from.")]
ScenarioFile = Annotated[
    list[Path] | None, typer.Option(metavar="TABLE", help="Take the scenarios from a table. Repeat it to join several.")
]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a model option. Repeatable.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Workers on this machine. Default: one per core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, or its scheduler file.")]
TlsCaFile = Annotated[Path | None, typer.Option(metavar="PEM", help="The authority that signed the cluster's keys.")]
TlsCert = Annotated[Path | None, typer.Option(metavar="PEM", help="Your certificate for the cluster.")]
TlsKey = Annotated[Path | None, typer.Option(metavar="PEM", help="Its key, unless --tls-cert holds that too.")]
Objective = Annotated[
    str | None, typer.Option(metavar="MEASURE", help="Such as 'cvar(npv, 0.1)'. Default: the model's mean.")
]
Bounds = Annotated[
    list[str] | None, typer.Option("--bound", metavar="BOUND", help="Such as 'worst(npv) >= 0'. Repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def remote(scheduler: str | None, ca: Path | None, cert: Path | None, key: Path | None) -> Remote | None:
    if ca is None and cert is None and key is None:
        return None if scheduler is None else Remote(scheduler)
    if scheduler is None or ca is None or cert is None:
        raise InputError("TLS takes --scheduler, --tls-ca-file and --tls-cert together. Add what is missing.")
    return Remote(scheduler, Credentials(ca, cert, key or cert))


def options(pairs: list[str] | None) -> dict[str, str]:
    for pair in pairs or []:
        if "=" not in pair.strip("= "):
            raise InputError(f"--set takes NAME=VALUE, not {pair!r}.")
    return {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs or [])}
