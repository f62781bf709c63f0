"""The width solver, against exact binomial sums and a search of every split."""

from functools import cache
from itertools import accumulate, combinations, pairwise
from math import comb

import numpy as np
import pytest

from monitor import fair_widths


@cache
def expected_minimum(keys, width, depth):
    """The mean of the smallest of `depth` draws from Binomial(keys, 1 / width), summed in whole numbers."""
    ways = (comb(keys, size) * (width - 1) ** (keys - size) for size in range(keys, 0, -1))
    outcomes = width**keys
    return sum((tail / outcomes) ** depth for tail in accumulate(ways))


def spread(sizes, widths, depth):
    loads = [expected_minimum(size, width, depth) for size, width in zip(sizes, widths, strict=True)]
    return max(loads) - min(loads)


def solve(sizes, width, depth):
    return list(fair_widths(dict(enumerate(sizes)), width, depth).values())


def test_one_row_is_shared_in_proportion():
    assert fair_widths({"a": 100, "b": 300, 7: 600}, 1000, 1) == {"a": 100, "b": 300, 7: 600}


@pytest.mark.parametrize("depth", [1, 2, 5])
@pytest.mark.parametrize("sizes", [(300, 20), (90, 110), (5, 200), (40, 30), (150, 60, 30), (20, 200, 90)])
def test_no_split_is_much_more_even(sizes, depth):
    """The solver is within one column a group of the best split."""
    width = 40
    cuts = combinations(range(1, width), len(sizes) - 1)
    splits = ([high - low for low, high in pairwise((0, *cut, width))] for cut in cuts)
    best = min(splits, key=lambda widths: spread(sizes, widths, depth))
    assert solve(sizes, width, depth) == pytest.approx(best, abs=1)


def test_the_widths_of_several_rows_are_not_merely_proportional():
    sizes, width, depth = (12, 388), 100, 8
    widths = solve(sizes, width, depth)
    assert spread(sizes, widths, depth) <= spread(sizes, (3, 97), depth)
    for move in (-1, 1):
        assert spread(sizes, widths, depth) <= spread(sizes, (widths[0] + move, widths[1] - move), depth)


@pytest.mark.parametrize("depth", [1, 3, 32])
@pytest.mark.parametrize("width", [50, 51, 1000, 10**8])
def test_every_column_is_given_and_every_group_has_one(width, depth):
    sizes = np.geomspace(1, 3_000_000, 50).astype(int).tolist()
    widths = solve(sizes, width, depth)
    assert sum(widths) == width
    assert min(widths) >= 1
    assert all(smaller <= larger + 1 for smaller, larger in pairwise(widths))


def test_equal_groups_get_equal_widths():
    assert sorted(solve([5000] * 7, 1000, 4)) == [142] + [143] * 6
    assert solve([5000], 1000, 4) == [1000]


@pytest.mark.parametrize(("width", "depth", "field"), [(1, 3, "width|column"), (9.5, 3, "width"), (9, 0, "depth")])
def test_a_bad_shape_is_refused(width, depth, field):
    with pytest.raises((TypeError, ValueError), match=field):
        solve([5, 5], width, depth)
