"""Events in words, for `explain` and for alerts."""

from datetime import datetime, tzinfo

from monitor.model.flows import PROTOCOL_NAMES
from monitor.model.times import time_in
from monitor.output import numbers
from monitor.questions.rows import ReportJson, Row

_FEWEST_ROUNDED = 20
_LEADERS = {"sport": "from port", "dport": "to port", "src": "from"}


def with_sentences(answer: ReportJson, zone: tzinfo) -> ReportJson:
    """Each event gets its `text`. Times have a date unless all are on one day, and seconds unless steps are minutes."""
    style = time_style(answer, zone)
    worded = {
        name: [row | {"text": _sentence(row, zone, style)} for row in answer[name]] for name in ("events", "busiest")
    }
    return answer | worded


def time_style(answer: ReportJson, zone: tzinfo) -> str:
    start, last_start = (moment_of(text, zone) for text in (answer["start"], answer["timeline"][-1]["start"]))
    return "%m-%d " * (start.date() != last_start.date()) + ("%H:%M:%S" if answer["step_seconds"] < 59 else "%H:%M")


def moment_of(text: str, zone: tzinfo) -> datetime:
    return time_in(text).astimezone(zone)


def times_of(row: Row, zone: tzinfo, style: str) -> str:
    return " to ".join(moment_of(row[edge], zone).strftime(style) for edge in ("start", "end"))


def traffic_words(row: Row) -> str:
    """Such as "udp from port 123 to 192.0.2.10"."""
    proto = "traffic" if row["proto"] is None else PROTOCOL_NAMES.get(row["proto"], f"protocol {row['proto']}")
    source, destination = _end(row, "src", "sport"), _end(row, "dst", "dport")
    ends = " ".join(filter(None, [source and f"from {source}", destination and f"to {destination}"]))
    words = f"{proto} {ends}" + " and back" * row["both_ways"] if ends else f"all {proto}"
    for field, value in list(row["mostly"].items())[:1]:
        words += f", much of it {_LEADERS[field]} {value}"
    return words


def _end(row: Row, address: str, port: str) -> str:
    name = row.get(f"{address}_network")
    return " ".join(filter(None, [row[address], name and f"({name})", row[port] and f"port {row[port]}"]))


def _sentence(row: Row, zone: tzinfo, style: str) -> str:
    size, packets = (row[field] - (row[f"usual_{field}"] or 0) for field in ("bytes", "packets"))
    sign = {"came": "+", "went": "-", None: ""}[row["change"]]
    rate = numbers.scaled(8 * abs(size) / row["seconds"], "bit/s")
    if row["by"] != "bytes" or (packets and size / packets < 200):
        rate = f"{numbers.scaled(abs(packets) / row['seconds'])} packets/s, {rate}"
    words = [traffic_words(row)]
    for field, count, before in (("src", row["sources"], "from"), ("dst", row["destinations"], "to")):
        if count > 1:
            words.append(f"{before} {_about(count)} {'sources' if field == 'src' else 'destinations'}")
    if packets and size / packets > 0 and 2 * abs(packets) >= (row["usual_packets"] or 0):  # Else it is too rough.
        words.append(f"{size / packets:,.0f} bytes a packet")
    if row["change"] == "went":
        left, usual = row["bytes"], row["usual_bytes"]
        words.append("stopped" if 20 * left < usual else f"fell to {numbers.share(left, usual)}")
    return f"{times_of(row, zone, style)}, {sign}{rate}: {', '.join(words)}"


def _about(count: int) -> str:
    return f"about {round(count, 2 - len(str(count))):,}" if count >= _FEWEST_ROUNDED else str(count)
