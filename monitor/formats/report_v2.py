"""Version 2 of the stored report: version 1 with samples and folds. docs/formats.md says what each field means.

Its parts may also differ in their views and in what they rank, which release 0.1.0 would take for damage.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, chain, pairwise
from typing import Any

from monitor._core.merge.folding import check_folded
from monitor._core.sketch.flow_sample import check_entries
from monitor._core.sketch.pair_sample import ALL_RANKS, check_pairs
from monitor.formats import report_v1
from monitor.formats.envelope import Header
from monitor.formats.fields import Fields
from monitor.model.overlap import Overlap
from monitor.model.part import Blob, ClassPart, Fold, Part, SamplePart, flow_view
from monitor.model.rules import ClassSet
from monitor.text.classes import tables_of

_THRESHOLD_LIMIT = 1 << 128
_COUNT_LIMIT = 1 << 64
_NO_TRAFFIC = ClassPart(0, 0, 0, None, 0, False)


def write(
    parts: Sequence[Part],
    overlap: Overlap,
    write_rules: Callable[[ClassSet], object] = tables_of,
    *,
    with_addresses: bool = True,
) -> tuple[Header, list[Blob]]:
    """The header, and the sections that it refers to by index."""
    sections: list[Blob] = []
    rule_sets: dict[ClassSet, int] = {}
    stored = []
    for part in parts:
        write_part = _write_folded if part.fold else report_v1.write_part
        own = write_part(part, rule_sets.setdefault(part.rules, len(rule_sets)), sections)
        stored.append(own | {"sample": part.sample and _write_sample(part.sample, sections)})
    header = {"overlap": overlap, "parts": stored, "rules": list(map(write_rules, rule_sets))}
    report_v1.add_networks(header, parts, sections, with_addresses=with_addresses)
    return header, sections


def _write_sample(sample: SamplePart, sections: list[Blob]) -> Header:
    """Its cells are the flow view's residents, which are stored already."""
    return {
        "entries": report_v1.add_section(sample.entries, sections),
        "thresholds": list(sample.thresholds),
        "pairs": report_v1.add_section(sample.pairs, sections),
        "pair_limit": sample.pair_limit,
    }


def _write_folded(part: Part, rules_index: int, sections: list[Blob]) -> Header:
    """A file may have thousands of these, so lists of numbers stand where version 1 has objects."""
    assert part.fold
    edges = [part.start_ns or 0, *chain.from_iterable(part.fold.covered)]
    is_audited = any(one.flows or one.columns for one in part.classes)
    return report_v1.write_totals(part, rules_index) | {
        "windows": part.fold.windows,
        "covered": [later - earlier for earlier, later in pairwise(edges)],
        "classes": [report_v1.write_class(one) for one in part.classes] if is_audited else None,
        "class_totals": [total for one in part.classes for total in (one.packets, one.bytes) if not is_audited],
        "views": [report_v1.write_view(view, sections) for view in part.views],
    }


def read(header: Header, sections: Sequence[Blob], _named: Mapping[str, Blob]) -> tuple[list[Part], Overlap]:
    parts, overlap = read_header(header, sections)
    for part in parts:
        if not part.views:
            raise ValueError("it has no views")
        report_v1.check_sections(part)
        if part.sample:
            (check_folded if part.fold else check_entries)(part.sample.entries.read(), len(part.classes))
            check_pairs(part.sample.pairs.read())
    return parts, overlap


def read_header(
    header: Header, sections: Sequence[Blob], read_rules: Callable[[Any], ClassSet] = report_v1.read_rules
) -> tuple[list[Part], Overlap]:
    """Checks every field, and reads no section."""
    stored, unused = Fields(header), dict(enumerate(sections))
    overlap = stored.choice("overlap", report_v1.OVERLAPS)
    rule_sets = list(map(read_rules, stored.items("rules")))
    parts = []
    for own in stored.objects("parts"):
        part = (_read_folded if "covered" in own else report_v1.read_part)(own, rule_sets, unused)
        sample = own.or_null("sample", own.object)
        parts.append(replace(part, sample=_read_sample(sample, part, unused)) if sample else part)
    if not parts:
        raise ValueError("it has no parts")
    return report_v1.with_networks(stored, parts, unused), overlap


def _read_sample(stored: Fields, part: Part, unused: dict[int, Blob]) -> SamplePart:
    flows = None if part.fold else flow_view(part.views)
    sample = SamplePart(
        cells=flows.residents if flows else None,
        entries=stored.take("entries", unused),
        thresholds=tuple(stored.counts("thresholds", below=_THRESHOLD_LIMIT)),
        pairs=stored.take("pairs", unused),
        pair_limit=stored.count("pair_limit", below=ALL_RANKS + 1),
    )
    if len(sample.thresholds) != len(part.classes) or (flows and flows.kept is not None):
        raise ValueError("its sample does not fit its classes or its cells")
    return sample


def _read_folded(stored: Fields, rule_sets: Sequence[ClassSet], unused: dict[int, Blob]) -> Part:
    shared = report_v1.read_totals(stored, rule_sets)
    start_ns, end_ns = shared.start_ns, shared.end_ns
    _, *edges = accumulate(stored.counts("covered", below=_COUNT_LIMIT), initial=start_ns or 0)
    if len(edges) % 2 or bool(edges) != (start_ns is not None) or (edges and edges[-1] > (end_ns or 0) + 1):
        raise ValueError("the time that it covers is impossible")
    totals = stored.counts("class_totals", below=_COUNT_LIMIT)
    classes = [
        ClassPart(packets, size, 0, None, 0, False) if packets or size else _NO_TRAFFIC
        for packets, size in zip(totals[::2], totals[1::2], strict=True)
    ]
    if audited := stored.or_null("classes", stored.objects):
        classes = list(map(report_v1.read_class, audited))
    part = replace(
        shared,
        classes=tuple(classes),
        views=tuple(report_v1.read_view(view, unused) for view in stored.objects("views")),
        fold=Fold(stored.count("windows"), tuple(zip(edges[::2], edges[1::2], strict=True))),
    )
    report_v1.check_part(part)
    if any(view.counters for view in part.views):
        raise ValueError("a folded view has a count part")
    return part
