"""Small runs of the Fair-Count-Min paper's experiments."""

import pytest

from benchmarks.papers import gap, price


@pytest.mark.parametrize(("light", "paper"), price.PAPER_AT_DEPTH_5.items())
def test_table_1_at_depth_5(light, paper):
    errors, _ = price.measure(light, depth=5, draws=20)
    assert errors == pytest.approx(paper, rel=price.TOLERANCE)


@pytest.mark.parametrize("light", [9000, 5000, 1000])
def test_depth_1_follows_the_closed_form_whose_price_is_slightly_negative(light):
    (errors, noise), formula = price.measure(light, depth=1, draws=40), price.closed_form(light, draws=40)
    assert -0.005 * formula.plain < formula.price < 0
    assert errors == pytest.approx(formula, rel=0.01)
    assert errors.price == pytest.approx(formula.price, abs=4 * noise)


@pytest.mark.parametrize("baseline", ["Count-Min", "Conservative", "Row partitioning", "Learned"])
def test_every_baseline_has_a_wider_gap(baseline):
    stream = gap.ranked_stream(100_000, 4000)
    fair, other = (gap.mean_gap(name, stream, 0.9, width=256, depth=5, draws=3) for name in ("Fair", baseline))
    assert fair < 0.05
    assert other > 0.15
