"""`dsc serve`."""

from pathlib import Path
from typing import Annotated

import typer

from dsc.cli import flags
from dsc.execution.remote import Remote
from dsc.service.settings import Limits, Settings

_Pem = Path | None


def serve(
    root: Annotated[Path, typer.Option(metavar="DIR", help="Holds the queue, the studies and the token.")],
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 takes any that is free.")] = 8750,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    https_cert: Annotated[_Pem, typer.Option(metavar="PEM", help="Serve HTTPS with this certificate.")] = None,
    https_key: Annotated[_Pem, typer.Option(metavar="PEM", help="Its key, unless that file holds it too.")] = None,
    models: Annotated[Path | None, typer.Option(metavar="DIR", help="The models that studies may name.")] = None,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="Run uploaded Python. Whoever has the token can then act as you.")
    ] = False,
    max_running: Annotated[int, typer.Option(metavar="N", min=1, help="Studies at once.")] = Limits.running,
    max_queued: Annotated[int, typer.Option(metavar="N", min=1, help="Studies that wait.")] = Limits.queued,
    max_upload: Annotated[int, typer.Option(metavar="MB", min=1, help="A study's files, unpacked.")] = Limits.upload_mb,
    max_scenarios: Annotated[int, typer.Option(metavar="N", min=1, help="In any one sample.")] = Limits.scenarios,
    max_cells: Annotated[int, typer.Option(metavar="N", min=1, help="In a study's grids and sweeps.")] = Limits.cells,
    max_time: Annotated[
        int | None, typer.Option(metavar="SECONDS", min=1, help="Then a study saves its work and stops.")
    ] = None,
    max_memory: Annotated[
        int | None, typer.Option(metavar="MB", min=1, help="Of a study with its local workers. Past it, it stops too.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Local workers for each study. Default: one per core.")
    ] = None,
    scheduler: flags.Scheduler = None,
    tls_ca_file: flags.TlsCaFile = None,
    tls_cert: flags.TlsCert = None,
    tls_key: flags.TlsKey = None,
) -> None:
    """Take studies from a team through a web page and an API, and run them in turn."""
    from dsc.cli.display import progress_on_stderr
    from dsc.service import server

    # A study's process works in another folder.
    remote = flags.remote(scheduler, *(path and path.absolute() for path in (tls_ca_file, tls_cert, tls_key)))
    if remote is not None and ":" not in remote.location:
        remote = Remote(str(Path(remote.location).absolute()), remote.credentials)
    limits = Limits(max_upload, max_scenarios, max_cells, max_queued, max_running, max_time, max_memory)
    with progress_on_stderr():
        server.serve(
            Settings(root.resolve(), models and models.resolve(), allow_code, limits, workers, remote),
            server.Listening(host, port, https_cert, https_key),
            lambda url, token: typer.echo(f"Serving on {url}\nThe token is in {token}"),
        )
