"""Divides a byte budget among the engine's structures."""

from dataclasses import dataclass

from monitor._core.arena import LINE_BYTES
from monitor._core.countmin import COUNTER_BYTES, GROUP_BYTES
from monitor._core.engine import tally_bytes
from monitor._core.topk import bucket_bytes
from monitor.budget import check_budget

CLASS_TABLE_DEPTH = 2

# The class table's share of the budget. A small budget goes mostly to the top flows, which need it more.
_SMALL_BUDGET, _SMALL_SHARE = 128 << 10, 0.125
_LARGE_BUDGET, _LARGE_SHARE = 512 << 10, 0.375
_CELL_SHARE = 0.8  # of the top-K sketch; the rest is its count part

_SMALLEST_TOPK_BYTES = 6 << 10
_SMALLEST_CLASS_COLUMNS = 16


@dataclass(frozen=True)
class Plan:
    buckets: int
    counters: int
    class_columns: int


def plan_budget(budget_bytes: int, class_count: int) -> Plan:
    """Raises ValueError, naming the smallest budget, if this one is too small."""
    fixed_bytes = tally_bytes(class_count) + class_count * GROUP_BYTES + 2 * LINE_BYTES
    column_bytes = CLASS_TABLE_DEPTH * COUNTER_BYTES
    smallest_table_bytes = class_count * _SMALLEST_CLASS_COLUMNS * column_bytes
    smallest_bytes = fixed_bytes + smallest_table_bytes + _SMALLEST_TOPK_BYTES
    check_budget(budget_bytes, -(-smallest_bytes // 1024) * 1024)

    free_bytes = budget_bytes - fixed_bytes
    columns = max(int(free_bytes * _table_share(budget_bytes)), smallest_table_bytes) // column_bytes
    topk_bytes = free_bytes - columns * column_bytes
    buckets = int(topk_bytes * _CELL_SHARE) // (2 * bucket_bytes()) * 2
    return Plan(buckets, (topk_bytes - buckets * bucket_bytes()) // COUNTER_BYTES, columns)


def _table_share(budget_bytes: int) -> float:
    progress = (budget_bytes - _SMALL_BUDGET) / (_LARGE_BUDGET - _SMALL_BUDGET)
    return _SMALL_SHARE + (_LARGE_SHARE - _SMALL_SHARE) * min(max(progress, 0), 1)
