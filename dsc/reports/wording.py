"""Numbers, policies and designs as a reader wants them. Everything here is plain text."""

import math
from collections.abc import Mapping
from typing import Any

from dsc.errors import listed
from dsc.reports.record import CandidateRecord, RunRecord

ZERO = 1e-7  # a solver's feasibility tolerance: a smaller decision is no decision


def amount(value: float | None) -> str:
    """Whole numbers from 1,000 up and five significant digits below. Empty where there is no value."""
    if value is None or not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value + 0.0:,.5g}"


def percent(share: float | None) -> str:
    if share is None or not math.isfinite(share):
        return ""
    if 0 < share < 1e-6:
        return "<0.0001%"
    return f"{share:,.0%}" if abs(share) >= 1 else f"{100 * share + 0.0:.3g}%"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def setting(value: Any) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value)


def settings(options: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {setting(value)}" for name, value in options.items())


def decisions(record: RunRecord, candidate: CandidateRecord, most: int = 8) -> list[tuple[str, list[str]]]:
    """The non-zero variables by family, as in ("capacity", ["Mo: 245,417"]) or ("open", ["Mo", "Bu"])."""
    families: dict[str, list[tuple[str, float, bool]]] = {}
    for name, value, integer in zip(record.design_names, candidate.design, record.design_integer, strict=True):
        if abs(value) > ZERO:
            family, _, index = name.partition("[") if name.endswith("]") else (name, "", "")
            families.setdefault(family, []).append((index[:-1].replace(",", ", "), float(value), bool(integer)))
    lines = []
    for family, members in families.items():
        switches = all(index and integer and round(value) == 1 for index, value, integer in members)
        words = [
            index if switches else f"{index}: {amount(value)}" if index else amount(value)
            for index, value, _ in members
        ]
        lines.append((family, words[:most] + [f"and {len(words) - most:,} more"] * (len(words) > most)))
    if len(lines) > most:
        lines[most:] = [("also", [listed(family for family, _ in lines[most:])])]
    return lines


def rule_words(rule: Mapping[str, Any] | None) -> str:
    """How a design is run once the scenario is known. Empty where each simply optimises the model's objective."""
    if not rule:
        return ""
    if "nested" in rule:
        weight, tail = rule["nested"]
        averse = f", which in each stage gives a weight of {weight:g} to the worst {tail * 100:g}% of what follows"
        return f"It is run stage by stage by its policy{averse * bool(weight)}."
    if "lead" in rule:
        outcome, sign = rule["lead"]
        held = " and ".join(_limit(name, way, level) for name, way, level in rule["ceilings"])
        return f"Each scenario {'minimises' if sign > 0 else 'maximises'} {outcome}{held and f', keeping {held}'}."
    measures = rule["goal"]["measures"]
    aims = " and ".join(m["name"] for m in measures if m["weight"] and m["name"])
    held = " and ".join(_limit(m["name"], m["sign"], m["limit"]) for m in measures if m["limit"] < math.inf)
    return (
        f"Its outcomes are those of one solve of all the scenarios together{aims and f', for the best {aims}'}"
        f"{held and f', keeping {held}'}."
    )


def _limit(name: str, sign: float, level: float) -> str:
    return f"{name} at {'most' if sign > 0 else 'least'} {amount(sign * level)}"
