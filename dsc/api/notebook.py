"""Results as HTML for a notebook. Every text in them is escaped."""

from collections.abc import Iterable
from html import escape
from typing import Any

from dsc.reports.wording import amount

_MOST_ROWS = 40


def as_html(*tables: Iterable[tuple[str, Any]], message: str = "", more: str = "") -> str:
    """Tables of names and values, side by side. `more` is HTML already."""
    parts = []
    for pairs in tables:
        rows = [(name, value) for name, value in pairs if value not in (None, "")]
        if len(rows) > _MOST_ROWS:
            rows[_MOST_ROWS:] = [("", f"and {len(rows) - _MOST_ROWS:,} more")]
        cells = (
            (escape(name), escape(amount(value) if isinstance(value, float) else str(value))) for name, value in rows
        )
        parts.append(
            "<table>{}</table>".format("".join(f"<tr><th>{name}</th><td>{value}</td></tr>" for name, value in cells))
        )
    said = f'<p style="white-space: pre-wrap">{escape(message)}</p>' * bool(message)
    return (
        f'<div style="display: flex; flex-wrap: wrap; gap: 24px; align-items: start">{"".join(parts)}{more}</div>{said}'
    )
