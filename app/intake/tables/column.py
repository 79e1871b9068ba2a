"""Read the chosen column of a table, row by row."""

import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import repeat
from typing import NamedTuple

from app.intake.limits import require_within
from app.intake.tables import numbers
from app.intake.tables.delimiter import delimiter_of
from app.intake.tables.layout import Layout, is_comment, layout_of
from app.intake.tables.numbers import Doubt, Mark, is_missing, is_number, is_text
from app.intake.tables.text import NO_DELIMITER, Row, Text, refusal
from app.settings import Settings
from sampling.errors import quoted

# The labels of rows that sum a table up.
_SUMMARY = re.compile(
    r"((grand|sub) ?)?(totals?|totale|totaal|sum|summe|gesamt|somme|suma|mean|average|avg|mittelwert|moyenne|median"
    r"|count|min|minimum|max|maximum|sd|std|stdev) ?:?",
    re.IGNORECASE,
)
# What an instrument writes under a column's name.
_UNIT = re.compile(r"\[\D+\]|\(\D+\)|[mµμnk]?[smgVAW]|sec|min|h|[kMG]?(Hz|B)|°[CF]|%|USD|EUR|GBP")
# How many rows at the end may be totals and notes.
_MOST_FOOTER_ROWS = 10
# With fewer values than this, the last may equal the sum of the others by chance.
_FEWEST_FOR_A_TOTAL = 8


class Column(NamedTuple):
    name: str | None
    values: list[float]
    # Cells that were empty, marked as missing, or in a row of totals.
    skipped: int


def read_column(body: bytes, name: str | None, mark: Mark | None, settings: Settings) -> Column:
    text = Text(body)
    layout = layout_of(text, delimiter_of(text, name, mark), name)
    cells: list[str] = []
    first_lines: dict[str, int] = {}
    skipped = last_line = 0
    for row, is_summary in _without_notes(_body_rows(text, layout), layout):
        cell = row.cell(layout.place)
        if is_summary or (cell not in first_lines and is_missing(cell)):
            skipped += 1
            continue
        last_line = row.line
        first_lines.setdefault(cell, row.line)
        cells.append(cell)
        if len(cells) > settings.max_table_entries:
            require_within(len(cells), settings, "max_table_entries", "values or more", (), "Send a share of them.")
    if not cells:
        raise refusal(f"The column {quoted(layout.name or str(layout.place + 1))} has no numbers. Choose another.")
    value_of = numbers.read_all(first_lines, mark, partial(_likely_mark, layout, b'"' in body))
    values = [value_of[cell] for cell in cells]
    _refuse_unlabelled_total(values, last_line)
    return Column(layout.name, values, skipped)


def _body_rows(text: Text, layout: Layout) -> Iterator[Row]:
    """The rows below the header. In a table of one column, an empty line between values is an empty cell."""
    start = layout.header.line + 1 if layout.header else layout.body[0].line
    if layout.header and layout.body and _UNIT.fullmatch(layout.body[0].cell(layout.place)):
        start = layout.body[0].line + 1
    names = layout.header.cells if layout.header else None
    most_cells = len(names) if names else layout.width
    repeated = names if names and any(map(is_text, names)) else None  # as where files were joined
    blanks = 0
    for row in text.rows(layout.delimiter):
        if row.line < start or row.cells == repeated or is_comment(row):
            continue
        if row.is_blank:
            blanks += layout.width == 1
            continue
        if len(row.cells) > most_cells:
            _refuse_shifted(row, layout, most_cells)
        if blanks and is_number(row.cell(0)):
            yield from repeat(Row(row.line, [""]), blanks)
        blanks = 0
        yield row


def _refuse_shifted(row: Row, layout: Layout, most_cells: int) -> None:
    """A delimiter inside a cell shifts the cells after it. Empty ones at the end may be no more than padding."""
    is_padding = not any(row.cells[most_cells:]) and (len(row.cells) == layout.width or layout.place == most_cells - 1)
    is_note = not any(map(is_number, row.cells))
    if not is_padding and not is_note:
        shown = "a tab" if layout.delimiter == "\t" else quoted(layout.delimiter)
        detail = f"Line {row.line} has {len(row.cells)} cells, where {most_cells} were expected."
        raise refusal(f"{detail} Quote any cell that holds {shown}, and give every column a name.")


def _without_notes(rows: Iterator[Row], layout: Layout) -> Iterator[tuple[Row, bool]]:
    """Each row, and whether it is a total. Notes at the foot of the table are left out."""
    last = list[Row]()
    for row in rows:
        last.append(row)
        if len(last) > 2 * _MOST_FOOTER_ROWS:
            yield from ((each, False) for each in last[:_MOST_FOOTER_ROWS])
            del last[:_MOST_FOOTER_ROWS]
    end = len(last)
    while end > 1 and (_is_summary(last[end - 1], layout) or not is_number(last[end - 1].cell(layout.place))):
        end -= 1
    yield from ((row, False) for row in last[:end])
    is_set_off = False
    for above, row in zip(last[end - 1 :], last[end:], strict=False):
        is_set_off |= row.line > above.line + 1 or _is_summary(above, layout)
        is_lone_text = is_text(row.cell(0)) and not any(row.cells[1:]) and len(row.cells) < layout.width
        is_note = is_lone_text or (is_set_off and not any(map(is_number, row.cells)))
        if not is_note:
            yield row, _is_summary(row, layout)


def _is_summary(row: Row, layout: Layout) -> bool:
    """A label such as "Total" is no summary if the table's ordinary rows have it too."""
    labels = [(place, cell) for place, cell in enumerate(row.cells) if _SUMMARY.fullmatch(cell)]
    ordinary = layout.body[: max(len(layout.body) - _MOST_FOOTER_ROWS, len(layout.body) // 2)]
    return any(all(each.cell(place) != label for each in ordinary) for place, label in labels)


def _likely_mark(layout: Layout, has_quotes: bool, doubt: Doubt) -> Mark | None:
    """The decimal mark of a column of cells such as 1,234, by what else the table shows; None if that is too little."""
    if layout.delimiter == ",":
        return "point"
    others = {cell for row in layout.body for place, cell in enumerate(row.cells) if place != layout.place}
    if mark := numbers.sole_mark(others):
        return mark
    if layout.delimiter == ";":  # it goes with decimal commas
        return "comma" if doubt == Doubt("comma", has_bare_numbers=False) else None
    if doubt.seen == "point":
        return None if doubt.has_bare_numbers else "point"
    # Bare numbers suggest whole ones with their thousands marked. So do the quotes that a comma delimiter would need.
    return "point" if doubt.has_bare_numbers or (layout.delimiter == NO_DELIMITER and has_quotes) else None


def _refuse_unlabelled_total(values: list[float], line: int) -> None:
    others = values[:-1]
    is_sum = len(values) >= _FEWEST_FOR_A_TOTAL and math.isclose(sum(others), values[-1], rel_tol=1e-9)
    if is_sum and sum(map(bool, others)) >= _FEWEST_FOR_A_TOTAL - 1 and values[-1] > max(others):
        raise refusal(f"The last value, on line {line}, is the sum of the others. Remove it, or label its row Total.")
