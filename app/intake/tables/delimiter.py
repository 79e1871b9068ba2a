"""Which character separates a table's cells, judged from its first rows."""

import re
from collections.abc import Sequence

from app.intake.tables.numbers import Mark, is_number, is_text
from app.intake.tables.text import NO_DELIMITER, Row, Text, counts_up, plain_name, refusal, usual_width
from sampling.errors import quoted

# Where they read a table equally well, the earlier one wins: a comma is the likeliest to be something else.
_DELIMITERS = "\t;|,"


def delimiter_of(text: Text, column: str | None, mark: Mark | None) -> str:
    """The one that leaves the most digits in cells that are numbers."""
    if text.declared_delimiter:
        return text.declared_delimiter
    splits = {delimiter: text.first_rows(delimiter) for delimiter in _DELIMITERS}
    present = [delimiter for delimiter, rows in splits.items() if any(len(row.cells) > 1 for row in rows)]
    best = max(present, key=lambda delimiter: _merit(splits[delimiter]), default=NO_DELIMITER)
    if best == "," and _has_commas_within_numbers(text.first_rows(NO_DELIMITER), splits[best], column, mark):
        return NO_DELIMITER
    return best


def _merit(rows: Sequence[Row]) -> tuple[int, bool]:
    numbers = "".join(cell for row in rows for cell in row.cells if is_number(cell))
    return sum(map(str.isdigit, numbers)), usual_width(rows) > 1


def _has_commas_within_numbers(
    lines: Sequence[Row], rows: Sequence[Row], column: str | None, mark: Mark | None
) -> bool:
    """Whether lines such as 100,1 are one number each. `lines` are unsplit, and `rows` are split at commas."""
    whole = {line.line: line.cell(0) for line in lines}
    numbers = [row for row in rows if is_number(whole.get(row.line, ""))]
    split = [row for row in numbers if len(row.cells) > 1]
    if not split:
        return False
    header = next((row for row in rows[::-1] if row.line < numbers[0].line and is_text(whole.get(row.line, ""))), None)
    if header and column and plain_name(column) == plain_name(whole[header.line]):
        return True
    if any(row not in numbers and len(row.cells) > 1 and all(map(is_number, row.cells)) for row in rows):
        return False  # a line such as 1,2.5 is no single number
    has_names = header is not None and sum(map(bool, header.cells)) > 1
    if mark and column in (None, "1"):
        return mark == "comma" or not has_names
    if has_names or column:
        return False
    is_ragged = len({len(row.cells) for row in numbers}) > 1
    is_padded = any(re.fullmatch(r"0\d+", row.cell(1)) for row in split)
    if is_ragged or is_padded or (header and not counts_up(split)):
        return True
    raise refusal(
        f"On line {split[0].line}, {quoted(whole[split[0].line])} may be one number or several."
        " Add ?decimal=comma, or ?decimal=point if its comma marks thousands, or ?column= with a column's number."
    )
