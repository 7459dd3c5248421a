"""A Figure as SVG, which needs no script, or as a Plotly figure."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any

from markupsafe import Markup

from dsc.reports.figures import Figure, Span
from dsc.reports.wording import percent

_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 440, 56, 16, 30, 42
_INK, _GRID, _FAINT = "#596474", "#e6eaef", "#aab3bf"
_LABEL_HEIGHT, _LETTER_WIDTH = 13, 7.5


@dataclass(frozen=True)
class _Axis:
    low: float
    high: float
    start: float  # in the picture
    end: float

    @staticmethod
    def over(values: list[float], span: Span | None, start: float, end: float) -> "_Axis":
        margin = 0.07 * (max(values) - min(values)) or 0.05 * abs(values[0]) or 1.0
        return _Axis(*span or (min(values) - margin, max(values) + margin), start, end)

    def place(self, value: float) -> float:
        share = min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)
        return round(self.start + share * (self.end - self.start), 1)

    def ticks(self) -> list[tuple[float, str]]:
        rough = (self.high - self.low) / 5
        step = next(step for factor in (1, 2, 5, 10) if (step := factor * 10 ** math.floor(math.log10(rough))) >= rough)
        largest = max(abs(self.low), abs(self.high))
        unit, letter = next((pair for pair in ((1e12, "T"), (1e9, "B"), (1e6, "M")) if largest >= pair[0]), (1, ""))
        values = [count * step for count in range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)]
        return [(value, f"{value / unit + 0.0:,.9g}{letter * bool(value)}") for value in values]


def as_svg(figure: Figure, height: int = 270) -> Markup:
    across = _Axis.over([x for each in figure.series for x in each.x], figure.x_span, _LEFT, _WIDTH - _RIGHT)
    up = _Axis.over([y for each in figure.series for y in each.y], figure.y_span, height - _BOTTOM, _TOP)
    parts = [_text(0, 14, figure.y_title, "start"), _text(_WIDTH - _RIGHT, height - 6, figure.x_title, "end")]
    for value, words in across.ticks():
        x = across.place(value)
        parts += [f'<path d="M{x} {up.start}V{up.end}" stroke="{_GRID}"/>', _text(x, up.start + 16, words, "middle")]
    for value, words in up.ticks():
        y, label = up.place(value), percent(value) if figure.curves else words
        parts += [
            f'<path d="M{across.start} {y}H{across.end}" stroke="{_GRID}"/>',
            _text(_LEFT - 6, y + 4, label, "end"),
        ]
    labels: list[tuple[float, float, float]] = []
    for number, each in enumerate(reversed(figure.series) if figure.curves else figure.series):
        points, colour = (
            [(across.place(x), up.place(y)) for x, y in zip(each.x, each.y, strict=True)],
            each.colour or _FAINT,
        )
        beyond = [
            not (across.low <= x <= across.high and up.low <= y <= up.high) for x, y in zip(each.x, each.y, strict=True)
        ]
        if figure.curves:
            path = "".join(
                f"{'M' if out else 'H'}{x}{' ' if out else 'V'}{y}" for (x, y), out in zip(points, beyond, strict=True)
            )
            parts.append(
                f'<path d="M{points[0][0]} {points[0][1]}{path}" fill="none" stroke="{colour}" stroke-width="2.2"/>'
            )
            level = 0.25 + 0.6 * (number + 0.5) / len(figure.series)
            anchor = next(place for place, chance in enumerate(each.y) if chance >= level)
            spot = points[anchor][0], up.place(level)
        else:
            anchor, spot = 0, points[0]
            for (x, y), out, note in zip(points, beyond, each.notes, strict=True):
                look = f'fill="#fff" stroke="{colour}" stroke-dasharray="2 2"' if out else f'fill="{colour}"'
                size = 6 if each.colour else 3
                parts.append(f'<circle cx="{x}" cy="{y}" r="{size}" {look}><title>{escape(note)}</title></circle>')
        if each.colour:
            parts.append(_label(each.name + " (off the chart)" * beyond[anchor], *spot, colour, labels))
    summary = escape(f"{figure.y_title} against {figure.x_title}")
    return Markup(
        f'<svg viewBox="0 0 {_WIDTH} {height}" role="img" aria-label="{summary}" font-size="12" fill="{_INK}" '
        f'style="width: 100%; max-width: 560px">{"".join(parts)}</svg>'
    )


def _text(x: float, y: float, words: str, anchor: str) -> str:
    return f'<text x="{x}" y="{y}" text-anchor="{anchor}">{escape(words)}</text>'


def _label(words: str, x: float, y: float, colour: str, taken: list[tuple[float, float, float]]) -> str:
    """Beside its point, and moved up or down until it is clear of the others."""
    width = _LETTER_WIDTH * len(words)
    left = x + 9 if x + 9 + width < _WIDTH else max(x - 9 - width, 0)
    heights = (y + shift * _LABEL_HEIGHT for shift in (0, -1, 1, -2, 2, 3, -3, 4))
    free = (
        h
        for h in heights
        if all(abs(h - top) >= _LABEL_HEIGHT or left > end or left + width < start for start, end, top in taken)
    )
    taken.append((left, left + width, y := next(free, y)))
    halo = 'font-weight="600" stroke="#fff" stroke-width="3" paint-order="stroke"'
    return f'<text x="{left}" y="{y + 4}" fill="{colour}" {halo}>{escape(words)}</text>'


def as_plotly(figure: Figure) -> Any:
    import plotly.graph_objects as go

    def plain(text: str) -> str:  # Plotly reads its labels as HTML
        return escape(text, quote=False)

    drawn = go.Figure(layout={"template": "plotly_white", "showlegend": True})
    for each in figure.series:
        colour, notes = each.colour or _FAINT, list(map(plain, each.notes))
        if figure.curves:
            look: dict[str, Any] = {"mode": "lines", "line": {"color": colour, "shape": "hv"}}
        else:
            look = {
                "mode": "markers",
                "hovertext": notes,
                "marker": {"color": colour, "size": 13 if each.colour else 7},
            }
        drawn.add_scatter(x=each.x, y=each.y, name=plain(each.name), **look)
    drawn.update_xaxes(title=plain(figure.x_title), range=figure.x_span)
    drawn.update_yaxes(title=plain(figure.y_title), range=figure.y_span, tickformat=".0%" if figure.curves else None)
    return drawn
