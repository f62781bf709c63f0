"""The table for people, which fits 80 columns. It is drawn from the JSON object alone."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any, TextIO

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from monitor._core.decode import PROTOCOLS_WITH_PORTS
from monitor.flows import PROTOCOL_NAMES
from monitor.output import numbers
from monitor.reports.report import Report, Row
from monitor.units import format_size

Window = dict[str, Any]

_WIDTH = 80
_NUMBERS_WIDTH = 29  # bytes, packets, share and error, with the gaps before them
_CLEAR_OF_NOISE = 1.5  # times the noise floor; flows that were never admitted can reach about the floor
_NOTABLE_SHARE = 0.001


def write_table(report: Report, top: int, out: TextIO) -> None:
    console = Console(file=out, markup=False, highlight=False, emoji=False)
    console.width = width = max(console.width, _WIDTH) if out.isatty() else _WIDTH
    with console.capture() as drawn:
        for piece in _pieces(report, top, width):
            console.print(piece)
    text = "".join(line.rstrip() + "\n" for line in drawn.get().splitlines())
    out.write(text if console.encoding.startswith("utf") else text.replace("±", "~"))


def _pieces(report: Report, top: int, width: int) -> Iterator[RenderableType]:
    window = report.to_dict(top)
    yield from _heading(window)
    if window["packets"]:
        yield ""
        yield from _flows(window, window["views"][0], report.top(top + 1)[top:], width)
        yield ""
        yield _classes(window)
    memory = window["memory"]
    yield ""
    yield f"Memory: {memory['used']:,} bytes used of a {format_size(memory['budget'])} budget"


def _heading(window: Window) -> Iterator[RenderableType]:
    if window["partial"]:
        yield Text("Partial result: the input was not read to its end.", "bold yellow")
    totals = f"{_amount(window['packets'], 'packets')}, {_amount(window['bytes'], 'bytes')}"
    if window["start"]:
        start, end = (datetime.fromisoformat(window[edge].removesuffix("Z")) for edge in ("start", "end"))
        seconds = (end - start).total_seconds()
        until = f"{end:%H:%M:%S}" if end.date() == start.date() else f"{end:%Y-%m-%d %H:%M:%S}"
        yield f"{start:%Y-%m-%d %H:%M:%S} to {until} UTC ({numbers.duration(seconds)})"
        if seconds:
            totals += f", {numbers.scaled(8 * window['bytes'] / seconds, 'bit/s')}"
            totals += f", {numbers.scaled(window['packets'] / seconds)} packets/s"
    yield totals


def _flows(window: Window, view: Window, runners_up: list[Row], width: int) -> Iterator[RenderableType]:
    by = view["by"]
    tied = bool(runners_up) and view["top"][0]["high"] == runners_up[0]["low"]
    level = _noise_level(view, tied, window[by])
    rows = [row for row in view["top"] if row["low"] >= level]
    room = width - _NUMBERS_WIDTH
    names = [_flow_text(row, room) for row in rows]
    name_width = max((len(line) for name in names for line in name.splitlines()), default=0)
    with_class = bool(rows) and name_width + 1 + max(len(row["class"]) for row in rows) <= room

    table = _table(f"Top flows by {by}", *["class"] * with_class, right=("bytes", "packets", "share", "error"))
    for name, row in zip(names, rows, strict=True):
        error = "exact" if row["exact"] else numbers.error(row[by], row["low"], row["high"])
        table.add_row(name, *[row["class"]] * with_class, *_amounts(row, window, by), error)
    rest = _remainder(window, rows)
    table.add_row("everything else", *[""] * with_class, *_amounts(rest, window, by), style="dim")
    yield table

    if hidden := [row for row in view["top"] if row["low"] < level]:
        size = _amount(max(view["noise_floor"], *(row["low"] for row in hidden)), by)
        lead = "Nothing else stands out" if rows else "Nothing stands out"
        yield f"{lead}: the traffic is spread over many flows of up to about {size}."
        if view["noise_floor"]:
            yield "A larger --memory tells smaller flows apart."
    elif tied:
        yield f"More flows tie at {_amount(rows[0][by], by)}; raise --top to see them."


def _noise_level(view: Window, tied: bool, total: int) -> float:
    """The size below which a row's rank means nothing: lost in the noise, or one of a crowd of equals."""
    if tied and not view["noise_floor"] and view["top"][0]["high"] < _NOTABLE_SHARE * total:
        return math.inf
    return float(_CLEAR_OF_NOISE * view["noise_floor"])


def _amount(size: int, by: str) -> str:
    return numbers.scaled(size, "B") if by == "bytes" else f"{size:,} packet{'s' * (size != 1)}"


def _classes(window: Window) -> Table:
    by = window["views"][0]["by"]
    table = _table("Class", right=("bytes", "packets", "share"))
    for row in sorted(window["classes"], key=lambda row: -row[by]):
        if row["packets"]:
            table.add_row(row["name"], *_amounts(row, window, by))
    if window["unkeyed_packets"]:
        table.add_row("unkeyed", *_amounts(_remainder(window, window["classes"]), window, by), style="dim")
    return table


def _table(*left: str, right: tuple[str, ...]) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 1), pad_edge=False)
    for heading in left:
        table.add_column(heading, overflow="fold")
    for heading in right:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def _remainder(window: Window, rows: list[Row]) -> Row:
    return {name: max(window[name] - sum(row[name] for row in rows), 0) for name in ("bytes", "packets")}


def _amounts(row: Row, window: Window, by: str) -> tuple[str, str, str]:
    packets = numbers.packet_count(row["packets"])
    return numbers.scaled(row["bytes"], "B"), packets, numbers.share(row[by], window[by])


def _flow_text(row: Row, room: int) -> str:
    source, destination = row["src"], row["dst"]
    if row["proto"] in PROTOCOLS_WITH_PORTS:
        form = "[{}]:{}" if ":" in source else "{}:{}"
        source, destination = form.format(source, row["sport"]), form.format(destination, row["dport"])
    proto = PROTOCOL_NAMES.get(row["proto"], f"ip{row['proto']}")
    one_line = f"{proto} {source} > {destination}"
    return one_line if len(one_line) <= room else f"{proto} {source}\n  > {destination}"
