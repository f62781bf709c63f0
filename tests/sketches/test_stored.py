"""Files of format version 1 keep opening, with the answers they gave when they were written.

Each holds `STREAM`, counted with seed 1. Never write them anew: a new format gets new files.
"""

from pathlib import Path

import pytest

from monitor import CountMin, DASketch, FairCountMin, VariableCountMin

FOLDER = Path(__file__).parent / "stored"
STREAM = {**{key: key % 7 + 1 for key in range(60)}, 1000: 500, "text": 300, b"\0\xff": 200}
ASKED = [1000, "text", b"\0\xff", 3, 59, "absent"]
EXAMPLES = {
    "countmin": (CountMin, {}, [509, 308, 203, 8, 13, 11]),
    "variable": (VariableCountMin, {}, [504, 303, 207, 6, 8, 0]),
    "fair": (FairCountMin, {"group": "web"}, [520, 325, 203, 21, 18, 21]),
    "dasketch": (DASketch, {}, [500, 300, 200, 1, 7, 0]),
}


def opened(name):
    return EXAMPLES[name][0].from_bytes((FOLDER / f"{name}-1.sketch").read_bytes())


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_its_known_answers_and_goes_on_counting(name):
    _, call, answers = EXAMPLES[name]
    sketch = opened(name)
    assert (sketch.seed, sketch.total) == (1, sum(STREAM.values()))
    assert sketch.estimate(ASKED, **call).tolist() == answers
    sketch.add("text", 50, **call)
    assert sketch.estimate("text", **call) == answers[1] + 50


def test_the_fair_example_keeps_its_groups():
    assert opened("fair").widths == {7: 8, "web": 16}


def test_the_dasketch_example_keeps_its_list():
    rows = [(entry.key, entry.low, entry.high, entry.exact) for entry in opened("dasketch").top(3)]
    assert rows == [(1000, 500, 510, False), ("text", 300, 310, False), (b"\x00\xff", 200, 210, False)]
