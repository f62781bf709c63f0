"""Version 1 of the stored report. docs/formats.md says what each field means.

The writer and the reader name every stored field, so a change to `Part` changes no file. Files of this version are on
users' disks, and release 0.1.0 must go on reading what is written here: whatever it cannot pass over belongs in
a later version.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from monitor._core.merge.candidates import check_cells
from monitor._core.sketch.countmin import COUNTER_BYTES, LARGEST_DEPTH
from monitor.formats.envelope import Header
from monitor.formats.fields import Fields
from monitor.formats.inferred import with_inferred_bound
from monitor.formats.input_notes import with_notes, write_notes
from monitor.model.keys import ViewKey
from monitor.model.overlap import Overlap
from monitor.model.part import Blob, ByteLayer, ClassPart, Part, Quantity, TablePart, ViewPart
from monitor.model.rules import ClassSet
from monitor.text.classes import check_name, classes_from, tables_of

# These are spelled out, and not taken from the model, because the values that this version allows never change.
OVERLAPS: tuple[Overlap, ...] = ("none", "split", "repeated")
QUANTITIES: tuple[Quantity, ...] = ("bytes", "packets")
BYTE_LAYERS: tuple[ByteLayer, ...] = ("frame", "ip")
_LARGEST_SHIFT = 31


def write(parts: Sequence[Part], overlap: Overlap) -> tuple[Header, list[Blob]]:
    """The header, and the sections that it refers to by index. Samples and networks' addresses are left out."""
    sections: list[Blob] = []
    rule_sets: dict[ClassSet, int] = {}
    stored = [write_part(part, rule_sets.setdefault(part.rules, len(rule_sets)), sections) for part in parts]
    header = {"overlap": overlap, "parts": stored, "rules": [tables_of(rules) for rules in rule_sets]}
    add_networks(header, parts, sections, with_addresses=False)
    return header, sections


def add_networks(header: Header, parts: Sequence[Part], sections: list[Blob], *, with_addresses: bool) -> None:
    """Most reports have none, and are spared the import."""
    if any(part.networks for part in parts):
        from monitor.formats.networks import write_networks

        write_networks(header, parts, sections, with_addresses=with_addresses)


def with_networks(stored: Fields, parts: list[Part], unused: dict[int, Blob]) -> list[Part]:
    if "networks" not in stored:
        return parts
    from monitor.formats.networks import read_networks

    return read_networks(stored, parts, unused)


def check_sections(part: Part) -> None:
    for view in part.views:
        check_cells(view.residents.read())
    if part.networks:
        from monitor.formats.networks import check_counts

        check_counts(part)


def write_part(part: Part, rules_index: int, sections: list[Blob]) -> Header:
    return write_totals(part, rules_index) | {
        "first_ns": part.first_ns,
        "last_ns": part.last_ns,
        "classes": [write_class(one) for one in part.classes],
        "table": None if part.table is None else _write_table(part.table, sections),
        "views": [write_view(view, sections) for view in part.views],
    }


def write_totals(part: Part, rules_index: int) -> Header:
    """The fields that a folded part of a later version has too."""
    return {
        "router": part.router,
        "start_ns": part.start_ns,
        "end_ns": part.end_ns,
        "window_ns": part.window_ns,
        "lap": part.lap,
        "packets": part.packets,
        "bytes": part.bytes,
        "late_packets": part.late_packets,
        "dropped_packets": part.dropped_packets,
        "gap_ns": part.gap_ns,
        "partial": part.partial,
        "budget_bytes": part.budget_bytes,
        "used_bytes": part.used_bytes,
        "by": part.by,
        "byte_layer": part.byte_layer,
        "seed": part.seed,
        "rules": rules_index,
        **write_notes(part),
    }


def write_class(one: ClassPart) -> Header:
    return {
        "packets": one.packets,
        "bytes": one.bytes,
        "flows": one.flows,
        "accuracy": one.accuracy,
        "columns": one.columns,
        "reserved": one.reserved,
    }


def _write_table(table: TablePart, sections: list[Blob]) -> Header:
    return {"depth": table.depth, "shared": table.shared, "counters": add_section(table.counters, sections)}


def write_view(view: ViewPart, sections: list[Blob]) -> Header:
    return {
        "key": view.key,
        "class_name": view.class_name,
        "noise_floor": view.noise_floor,
        "overflowed": view.overflowed,
        "kept": view.kept,
        "residents": add_section(view.residents, sections),
        "counters": None if view.counters is None else add_section(view.counters, sections),
        "shift": view.shift,
        "left_out_at_most": view.left_out_at_most,
    }


def add_section(blob: Blob, sections: list[Blob]) -> int:
    sections.append(blob)
    return len(sections) - 1


def read(header: Header, sections: Sequence[Blob], _named: Mapping[str, Blob]) -> tuple[list[Part], Overlap]:
    """Checks every field, since files come from anywhere. This version has no named sections."""
    stored, unused = Fields(header), dict(enumerate(sections))
    overlap = stored.choice("overlap", OVERLAPS)
    rule_sets = [read_rules(tables) for tables in stored.items("rules")]
    parts = with_networks(stored, [read_part(part, rule_sets, unused) for part in stored.objects("parts")], unused)
    if not parts:
        raise ValueError("it has no parts")
    for part in parts:
        check_sections(part)
    return parts, overlap


def read_rules(tables: object) -> ClassSet:
    return _rules_of(json.dumps(tables))


@lru_cache(maxsize=8)
def _rules_of(tables_json: str) -> ClassSet:
    """Thousands of reports usually share one set of rules, which is then parsed and kept once."""
    return classes_from(json.loads(tables_json), "its classes")


def read_part(stored: Fields, rule_sets: Sequence[ClassSet], unused: dict[int, Blob]) -> Part:
    """Takes the sections that it uses out of `unused`.

    Release 0.1.0 wrote no `first_ns`, `last_ns` and `left_out_at_most`, and passes over them when it reads.
    """
    views = stored.objects("views")
    part = replace(
        read_totals(stored, rule_sets),
        first_ns=stored.or_null("first_ns", stored.count) if "first_ns" in stored else None,
        last_ns=stored.or_null("last_ns", stored.count) if "last_ns" in stored else None,
        classes=tuple(read_class(one) for one in stored.objects("classes")),
        table=stored.or_null("table", lambda name: _read_table(stored.object(name), unused)),
        views=tuple(read_view(view, unused) for view in views),
    )
    check_part(part)
    if not part.views or any((view.kept is None) != (view.counters is not None) for view in part.views):
        raise ValueError("it has no views, or a view's count part is impossible")
    if all("left_out_at_most" in view for view in views):
        return part
    for view in part.views:
        check_cells(view.residents.read())
    return replace(part, views=tuple(with_inferred_bound(part, view) for view in part.views))


def read_totals(stored: Fields, rule_sets: Sequence[ClassSet]) -> Part:
    """A part with only the fields that `write_totals` wrote."""
    part = Part(
        router=stored.text("router"),
        start_ns=stored.or_null("start_ns", stored.count),
        end_ns=stored.or_null("end_ns", stored.count),
        first_ns=None,
        last_ns=None,
        window_ns=stored.or_null("window_ns", stored.count),
        lap=stored.count("lap"),
        packets=stored.count("packets"),
        bytes=stored.count("bytes"),
        late_packets=stored.count("late_packets"),
        dropped_packets=stored.count("dropped_packets"),
        gap_ns=stored.count("gap_ns"),
        partial=stored.flag("partial"),
        budget_bytes=stored.count("budget_bytes"),
        used_bytes=stored.count("used_bytes"),
        by=stored.choice("by", QUANTITIES),
        byte_layer=stored.choice("byte_layer", BYTE_LAYERS),
        seed=stored.count("seed"),
        rules=rule_sets[stored.count("rules", below=len(rule_sets))],
        classes=(),
        table=None,
        views=(),
    )
    return with_notes(part, stored)


def read_class(stored: Fields) -> ClassPart:
    return ClassPart(
        packets=stored.count("packets"),
        bytes=stored.count("bytes"),
        flows=stored.count("flows"),
        accuracy=stored.or_null("accuracy", stored.share),
        columns=stored.count("columns"),
        reserved=stored.flag("reserved"),
    )


def _read_table(stored: Fields, unused: dict[int, Blob]) -> TablePart:
    return TablePart(
        depth=stored.count("depth"),
        shared=stored.flag("shared"),
        counters=stored.take("counters", unused),
    )


def read_view(stored: Fields, unused: dict[int, Blob]) -> ViewPart:
    return ViewPart(
        key=stored.text("key"),
        class_name=stored.or_null("class_name", stored.text),
        noise_floor=stored.count("noise_floor"),
        overflowed=stored.flag("overflowed"),
        kept=stored.or_null("kept", stored.count),
        residents=stored.take("residents", unused),
        counters=stored.or_null("counters", lambda name: stored.take(name, unused)),
        shift=stored.count("shift"),
        left_out_at_most=stored.count("left_out_at_most") if "left_out_at_most" in stored else 0,
    )


def check_part(part: Part) -> None:
    """Raises ValueError if fields that are each possible do not fit together."""
    check_name(part.router, "router")
    if (part.start_ns is None) != (part.end_ns is None) or (part.start_ns or 0) > (part.end_ns or 0):
        raise ValueError("its times are impossible")
    if len(part.classes) != len(part.rules.names) or part.window_ns == 0:
        raise ValueError("its classes do not fit its rules, or its window is empty")
    if sum(one.packets for one in part.classes) > part.packets or sum(one.bytes for one in part.classes) > part.bytes:
        raise ValueError("its classes exceed its totals")
    if table := part.table:
        widths = part.table_widths
        if not (1 <= table.depth <= LARGEST_DEPTH and min(widths) > 0):
            raise ValueError("its class table is impossible")
        if table.counters.size != table.depth * sum(widths) * COUNTER_BYTES:
            raise ValueError("its class table does not fit its columns")
    if len({(ViewKey.parse(view.key), view.class_name) for view in part.views}) < len(part.views):
        raise ValueError("it has a view twice")
    for view in part.views:
        if view.class_name not in (None, *part.rules.names) or not view.key.isprintable():
            raise ValueError("a view is of an unknown class or key")
        if view.shift > _LARGEST_SHIFT:
            raise ValueError("a view's count part is impossible")
        if view.counters and (view.counters.size < 2 * COUNTER_BYTES or view.counters.size % COUNTER_BYTES):
            raise ValueError("a view's count part is cut short")
