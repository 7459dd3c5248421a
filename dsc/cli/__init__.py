"""The `dsc` command. Each command imports what it needs when it runs, so that `--help` is instant."""

import atexit
import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from dsc.cli import doctor, filtering, jobs, questions, serving, solving, studies
from dsc.errors import DscError, Exit
from dsc.execution.mpi import launched_rank

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("run")(studies.run)
app.command("solve")(solving.solve)
app.command("evaluate")(questions.evaluate)
app.command("inspect")(questions.inspect)
app.command("check")(solving.check)
app.command("report")(studies.report)
app.command("filter")(filtering.filter_command)
app.command("example")(studies.example)
app.command("submit")(jobs.submit)
app.command("status")(jobs.status)
app.command("cancel")(jobs.cancel)
app.command("serve")(serving.serve)
app.command("doctor")(doctor.doctor)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"dsc {version('dsc')}")
        raise typer.Exit


@app.callback()
def _global_options(
    traceback: Annotated[bool, typer.Option("--traceback", help="Show where an error arose.")] = False,
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """From a model with uncertain data to a short list of designs, each with its risk curve."""


def main() -> None:
    # Solver threads fill the cores, and idle BLAS threads would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage: collect less often, and not at all on the way out.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Output that Windows redirects to a file is in a code page, which lacks most of the world's letters.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = [argument for argument in sys.argv[1:] if argument != "--traceback"]
    if launched_rank():
        from dsc.execution.meeting import on_becoming_spare

        on_becoming_spare.append(_fall_silent)
    try:
        # Left to itself, Typer prints a usage error and exits, with no JSON.
        sys.exit(app(arguments, prog_name="dsc", standalone_mode="--json" not in arguments))
    except Exception as error:
        if "--traceback" in sys.argv:
            raise
        status, message = _explained(error)
        typer.echo(f"Error: {message}", err=True)
        if "--json" in arguments:
            import json

            typer.echo(json.dumps({"error": message}))
        sys.exit(status)


def _fall_silent() -> None:
    """Ranks that have joined speak through the first. A task farm's tasks each speak for themselves."""
    logging.disable(logging.WARNING)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def _explained(error: Exception) -> tuple[Exit, str]:
    if isinstance(error, DscError):
        return error.exit_status, str(error)
    if hasattr(error, "format_message"):  # a usage error, whose class differs between versions of Typer
        return Exit.BAD_INPUT, error.format_message()
    if isinstance(error, MemoryError):
        return Exit.FAILED, "Out of memory. Try fewer scenarios or workers."
    if isinstance(error, OSError) and error.strerror:
        return Exit.FAILED, f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return Exit.FAILED, f"{type(error).__name__}: {error}\nThis is a fault in dsc. Add --traceback to see where."
