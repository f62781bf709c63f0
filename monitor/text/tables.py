"""The rows of a CSV file, with the numbers of their lines."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

from monitor.errors import InputError

_END = "\ufeff"  # This is in no text that was read. Inside a cell, it shows that a quote swallowed the rest.


def numbered_rows(text: str, delimiter: str, skipped_lines: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Raises InputError, naming the line, where the text is no CSV."""
    lines = chain(islice(io.StringIO(text), skipped_lines, None), [_END])
    rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = skipped_lines + 1
    try:
        for row in rows:
            if row and row[-1].endswith(_END):
                if row != [_END]:
                    raise InputError(f"line {line}: a quote is never closed; close it or remove it")
                return
            yield line, row
            line = skipped_lines + rows.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a cell is far too long; look for a quote that is not closed") from None


def check_width(row: list[str], width: int, delimiter: str) -> None:
    if any(cell.strip() for cell in row[width:]) and not is_filler(row):
        raise InputError(f"more cells than the header's {width}; quote cells that hold a {delimiter!r}")


def is_filler(row: list[str]) -> bool:
    """Whether a row is blank or a comment. A spreadsheet's errors, such as #REF! and #N/A, are no comments."""
    text = "".join(row).lstrip()
    return not text or (text[0] == "#" and not re.match(r"#(N/A|[A-Z/0]+[!?])", text))


def plain_heading(cell: str) -> str:
    """In lower case, and without spaces and punctuation."""
    return re.sub(r"[\W_]", "", cell.casefold())


def bare_cell(cell: str) -> str:
    """Without the marks that make a spreadsheet keep it as text."""
    return cell.strip("='\" ")
