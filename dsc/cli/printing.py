"""Results on standard output."""

import json
from collections.abc import Container, Iterable, Sequence
from dataclasses import fields
from typing import Any

import typer


def print_json(result: Any) -> None:
    """A dictionary, or a dataclass's public fields."""
    typer.echo(json.dumps(result if isinstance(result, dict) else public_fields(result), allow_nan=False))


def public_fields(result: Any) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(result) if field.name[0] != "_"}


def print_table(header: Sequence[str], rows: Iterable[Iterable[object]], texts: Container[int] = (0,)) -> None:
    """After an empty line. The columns in `texts` are aligned on the left."""

    def shown(value: object) -> str:
        if isinstance(value, float):
            return "" if value != value else f"{value + 0.0:,.7g}" if abs(value) < 1e7 else f"{value:,.0f}"
        return text if (text := str(value)).isprintable() else repr(text)

    lines = [list(map(shown, row)) for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    typer.echo()
    for line in lines:
        padded = (text.ljust(widths[at]) if at in texts else text.rjust(widths[at]) for at, text in enumerate(line))
        typer.echo("  ".join(padded).rstrip())


def print_pairs(pairs: Iterable[tuple[str, object]]) -> None:
    """Aligned names and values. Those without a value are left out."""
    shown = [(name, value) for name, value in pairs if value not in (None, "")]
    width = max((len(name) for name, _ in shown), default=0)
    for name, value in shown:
        typer.echo(f"{name:<{width}}  {value:,.10g}" if isinstance(value, int | float) else f"{name:<{width}}  {value}")
