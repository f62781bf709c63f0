"""Lays lines and grids out for a terminal. The library was picked for how little it adds to start-up."""

import os
from collections.abc import Iterable, Iterator
from typing import TextIO

from terminaltables3 import AsciiTable
from terminaltables3.width_and_alignment import visible_width

WIDTH = 80

_BOLD, _DIM, _YELLOW = "1", "2", "1;33"


class Warned(str):
    """A line that should catch the eye."""

    __slots__ = ()


class Unfolded(str):
    """A line that must stay whole, such as one to copy."""

    __slots__ = ()


class Grid:
    """Columns of text, then columns of numbers. The first column folds if all would not fit."""

    def __init__(self, *left: str, right: tuple[str, ...]) -> None:
        self._rows = [([*left, *right], _BOLD)]
        self._first_number = len(left)

    def add_row(self, *cells: str, dim: bool = False) -> None:
        self._rows.append(([*cells, *[""] * (len(self._rows[0][0]) - len(cells))], _DIM * dim))

    def lines(self, width: int) -> Iterator[tuple[str, str]]:
        """Each with its style."""
        table = AsciiTable([cells for cells, _ in self._rows])
        table.outer_border = table.inner_column_border = table.inner_heading_row_border = False
        table.padding_left = 0
        table.justify_columns = dict.fromkeys(range(self._first_number, len(self._rows[0][0])), "right")
        room = max(width - sum(column + 1 for column in table.column_widths[1:]), 10)
        styles = []
        for cells, style in self._rows:
            folded = [part for line in cells[0].split("\n") for part in _fold(line, room)]
            cells[0] = "\n".join(folded)
            styles += [style] * len(folded)
        return zip(table.table.split("\n"), styles, strict=True)


Piece = str | Grid


def width_of(out: TextIO) -> int:
    try:
        return max(os.get_terminal_size(1).columns, WIDTH) if out.isatty() else WIDTH
    except OSError:
        return WIDTH


def write_pieces(pieces: Iterable[Piece], out: TextIO) -> None:
    width = width_of(out)
    coloured = out.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    lines: list[tuple[str, str]] = []
    for piece in pieces:
        if isinstance(piece, Grid):
            lines += piece.lines(width)
        elif isinstance(piece, Unfolded):
            lines.append((piece, ""))
        else:
            lines += ((line, _YELLOW * isinstance(piece, Warned)) for line in _fold(piece, width))
    text = "".join(
        f"\x1b[{style}m{line.rstrip()}\x1b[0m\n" if style and coloured else f"{line.rstrip()}\n"
        for line, style in lines
    )
    out.write(text if (out.encoding or "utf-8").lower().startswith("utf") else text.replace("±", " "))


def _fold(line: str, room: int) -> list[str]:
    if visible_width(line) <= room:
        return [line]
    import textwrap

    return textwrap.wrap(line, room if line.isascii() else room // 2)  # a wide letter takes two columns
