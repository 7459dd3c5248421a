"""The first screen on a terminal."""

from rich import box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from dsc.reports import story
from dsc.reports.advising import advice_lines
from dsc.reports.assessment import Assessment
from dsc.reports.overview import Overview, overview
from dsc.reports.page import key_sentences
from dsc.reports.record import RunRecord
from dsc.reports.wording import counted

_TITLE_WIDTH, _COLUMN_WIDTH, _MOST_COLUMNS, _MOST_LINES = 28, 13, 5, 26


def print_shortlist(record: RunRecord, assessment: Assessment, console: Console) -> None:
    first = _fitting(record, assessment, console)
    console.print(_text(f"{first.title}. " if first else "", "bold") + _text(story.headline(record, assessment)))
    if first is not None:
        console.print()
        console.print(_table(first))
        if first.hidden:
            console.print(_text(f"And {counted(first.hidden, 'more variable')}: see designs.csv.", "dim"))
        for column in first.columns:
            if aside := "; ".join(filter(None, [column.terms, *column.tags])):
                console.print(_text(f"{column.name}: {aside}", "dim"))
        console.print()
        for title, statement in first.statements:
            console.print(_text(f"{title}: ", "bold") + _text(statement))
    notes = key_sentences(record, assessment)
    if infeasible := len(story.infeasible(assessment)):
        notes.append(f"Infeasible in some scenario, and so not ranked: {counted(infeasible, 'design')}.")
    if first is None:
        notes += story.causes(record)[:1]
    for line in [*(line for note in notes for line in note.split("\n")), *advice_lines(assessment.advice)]:
        console.print(_text(line))
    for warning in assessment.warnings:
        console.print(_text(warning, "yellow"))
    if assessment.partial:
        console.print()
        console.print(_text("These results are partial.", "bold yellow"))
        for sentence in assessment.missing:
            console.print(Padding.indent(_text(sentence), 2))


def _fitting(record: RunRecord, assessment: Assessment, console: Console) -> Overview | None:
    """With fewer designs where long titles would fold over many lines."""
    most = min(max(2, (console.width - _TITLE_WIDTH) // _COLUMN_WIDTH), _MOST_COLUMNS)
    for count in range(most, 2, -1):
        first = overview(record, assessment, count)
        if first is None or len(console.render_lines(_table(first))) <= _MOST_LINES:
            return first
    return overview(record, assessment, 2)


def _table(first: Overview) -> Table:
    table = Table(box=box.HORIZONTALS, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(overflow="fold")
    for column in first.columns:
        header = _text(column.name) + Text("\n") + _text(column.role, "dim not bold")
        table.add_column(header, justify="right", overflow="fold", min_width=10)
    for rows in (first.decisions, first.results):
        for row in rows:
            title = _text(row.title) + _text(f" ({row.unit})" if row.unit else "", "dim")
            marks = row.best or [False] * len(row.entries)
            entries = (_text(entry, "green" * best) for entry, best in zip(row.entries, marks, strict=True))
            table.add_row(title, *entries, end_section=row is rows[-1])
    return table


def _text(words: str, style: str = "") -> Text:
    """Never markup, and with terminal codes spelled out."""
    return Text.assemble(("".join(c if c.isprintable() else repr(c)[1:-1] for c in words), style))
