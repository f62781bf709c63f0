"""Divides a byte budget among the engine's structures."""

from itertools import pairwise
from typing import NamedTuple

from monitor._core.base.arena import LINE_BYTES
from monitor._core.engine.pipeline import totals_bytes
from monitor._core.sketch.audit import AUDITED_CLASS_BYTES, SLOT_BYTES
from monitor._core.sketch.countmin import COUNTER_BYTES, GROUP_BYTES
from monitor._core.sketch.flow_sample import FEWEST_ENTRY_BYTES, SAMPLED_CLASS_BYTES
from monitor._core.sketch.pair_sample import FEWEST_PAIR_BYTES, MOST_PAIR_BYTES
from monitor._core.sketch.topk import FLOW_BUCKET_BYTES
from monitor.model.budget import check_budget

CLASS_TABLE_DEPTH = 2

# A small budget goes mostly to the top flows, which need it more. Between these budgets, each figure moves evenly.
# The first is the share of the class table and its audit. The second is the size of the samples, with a view's as 1.
_TABLE_SHARES = ((128 << 10, 0.11), (256 << 10, 0.15), (512 << 10, 0.295), (1 << 20, 0.25))
_SAMPLE_SIZES = ((16 << 10, 0.2), (64 << 10, 0.3), (128 << 10, 0.45), (256 << 10, 0.6), (1 << 20, 1.25))
_PAIR_SHARE = 0.18  # of the samples
_AUDIT_SHARE = 0.3  # of the class table's share
_CELL_SHARE = 0.8  # of a view; the rest is its count part

_SMALLEST_VIEW_BYTES = 4 << 10
_SMALLEST_CLASS_VIEW_BYTES = 2 << 10
_FEWEST_CLASS_COLUMNS = 16
_FEWEST_CLASS_SLOTS = 16
_ENOUGH_SLOTS = 8192  # more only for many classes, or from a budget where they cost about 1%


class Shape(NamedTuple):
    buckets: int
    counters: int


class SampleSizes(NamedTuple):
    flow_bytes: int
    pair_bytes: int


class Plan(NamedTuple):
    view: Shape
    class_view: Shape | None
    columns: int
    slots: int
    samples: SampleSizes | None  # The very smallest budgets have no room for them.


def plan_budget(
    budget_bytes: int,
    class_count: int,
    view_count: int,
    per_class: bool,
    sharers: int,
    network_bytes: int = 0,
    alert_bytes: int = 0,
) -> Plan:
    """For each of `sharers` instances. Raises ValueError, naming the smallest budget, if this one is too small.

    Each instance's counters of networks, and the gauges of alerts that all share, come off the top. The rest is divided
    as a budget of its size would be.
    """
    network_bytes = -(-network_bytes // LINE_BYTES) * LINE_BYTES
    # Each block starts on a cache line; views and samples fill whole lines, and the table and the audit may not.
    fixed_bytes = totals_bytes(class_count) + class_count * (GROUP_BYTES + AUDITED_CLASS_BYTES) + 2 * LINE_BYTES
    column_bytes = CLASS_TABLE_DEPTH * COUNTER_BYTES
    fewest_columns, fewest_slots = class_count * _FEWEST_CLASS_COLUMNS, class_count * _FEWEST_CLASS_SLOTS
    least_table_bytes = fewest_columns * column_bytes + fewest_slots * SLOT_BYTES
    least_class_view_bytes = per_class * class_count * _SMALLEST_CLASS_VIEW_BYTES
    least_view_bytes = view_count * _SMALLEST_VIEW_BYTES + least_class_view_bytes
    least_bytes = -(-(fixed_bytes + least_table_bytes + least_view_bytes + network_bytes) // 1024) * 1024 * sharers
    check_budget(
        budget_bytes, least_bytes + alert_bytes, " for so many networks" * (2 * sharers * network_bytes > least_bytes)
    )
    budget_bytes = (budget_bytes - alert_bytes) // sharers - network_bytes

    free_bytes = budget_bytes - fixed_bytes
    table_bytes = min(
        max(int(free_bytes * _at(_TABLE_SHARES, budget_bytes)), least_table_bytes), free_bytes - least_view_bytes
    )
    views_bytes = free_bytes - table_bytes
    size = _at(_SAMPLE_SIZES, budget_bytes)
    wanted_bytes = int(views_bytes * size / (size + view_count + per_class))
    samples = _samples(min(wanted_bytes, views_bytes - least_view_bytes), class_count)
    views_bytes -= sum(samples or ())
    class_view, class_views_bytes = None, 0
    if per_class:
        share = min(views_bytes // (view_count + 1), views_bytes - view_count * _SMALLEST_VIEW_BYTES)
        class_view = _shape(max(share, least_class_view_bytes) // class_count)
        class_views_bytes = class_count * _bytes_of(class_view)
    view = _shape((views_bytes - class_views_bytes) // view_count)

    table_bytes = free_bytes - sum(samples or ()) - class_views_bytes - view_count * _bytes_of(view)
    most_slots = max(_ENOUGH_SLOTS, 128 * class_count, min(budget_bytes >> 10, 4096 * class_count))
    slots = max(min(int(table_bytes * _AUDIT_SHARE) // SLOT_BYTES, most_slots), fewest_slots)
    return Plan(view, class_view, (table_bytes - slots * SLOT_BYTES) // column_bytes, slots, samples)


def _at(curve: tuple[tuple[int, float], ...], budget_bytes: int) -> float:
    for (smaller, first), (larger, last) in pairwise(curve):
        if budget_bytes < larger:
            return first + (last - first) * max(budget_bytes - smaller, 0) / (larger - smaller)
    return curve[-1][1]


def _samples(size_bytes: int, class_count: int) -> SampleSizes | None:
    pair_bytes = min(int(size_bytes * _PAIR_SHARE), MOST_PAIR_BYTES) // LINE_BYTES * LINE_BYTES
    flow_bytes = (size_bytes - pair_bytes) // LINE_BYTES * LINE_BYTES
    fits = pair_bytes >= FEWEST_PAIR_BYTES and flow_bytes >= class_count * SAMPLED_CLASS_BYTES + FEWEST_ENTRY_BYTES
    return SampleSizes(flow_bytes, pair_bytes) if fits else None


def _shape(size_bytes: int) -> Shape:
    size_bytes -= size_bytes % LINE_BYTES
    buckets = int(size_bytes * _CELL_SHARE) // (2 * FLOW_BUCKET_BYTES) * 2
    return Shape(buckets, (size_bytes - buckets * FLOW_BUCKET_BYTES) // COUNTER_BYTES)


def _bytes_of(shape: Shape) -> int:
    return shape.buckets * FLOW_BUCKET_BYTES + shape.counters * COUNTER_BYTES
