"""What the searches found. Each entry of `RunRecord.findings` gets a section of the report, with no Python of its own.

`templates/findings/<type>.html` draws the section, and names it with a top-level `{% set title = "..." %}`.
`templates/findings/<type>.txt`, if there is one, gives plain sentences, one a line, for the terminal.
Both see `record`, `assessment`, `objective`, `candidates` and `verdicts` (by id), the filters of `page.py`, and

    finding    the entry, with None for a number that is not finite. Write finding["values"]: a dict has a .values
    subruns    that search's SubrunRecords by label; subruns[label].candidate is an id, or None

After `{% import "macros.html" as show with context %}`, `show.design_of(label)` names a subrun's design, and
`show.plot(x_title, y_title, series)` draws a chart: see macros.html. summary.json has the entries under "findings".
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, TemplateNotFound
from markupsafe import Markup

from dsc.reports.reading import strict, subruns_of
from dsc.reports.record import RunRecord


@dataclass(frozen=True)
class Section:
    id: str
    title: str
    body: Markup


def sections(record: RunRecord, environment: Environment, context: Mapping[str, Any]) -> Iterator[Section]:
    for finding in record.findings:
        template = environment.get_template(f"findings/{finding['type']}.html")
        drawn = template.make_module(_variables(record, finding, context))
        yield Section(f"{finding['type']}-{finding['search']}", vars(drawn)["title"], Markup(drawn))


def sentences(record: RunRecord, environment: Environment, context: Mapping[str, Any]) -> Iterator[str]:
    for finding in record.findings:
        try:
            template = environment.get_template(f"findings/{finding['type']}.txt")
        except TemplateNotFound:
            continue
        lines = template.render(_variables(record, finding, context)).split("\n")
        yield from filter(None, map(str.strip, lines))


def _variables(record: RunRecord, finding: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    return {**context, "finding": strict(finding), "subruns": subruns_of(record, finding["search"])}
