"""Sketches share parts, weights and hashes, and yet each counts as it would alone."""

import itertools
import random
from unittest import mock

import numpy as np
import pytest

from momentd import engine
from momentd.events.columns import Records
from momentd.state.builder import DeltaBuilder
from tests.state.workbench import NOON, Workbench

KEYS = ["a", ["a", "b"], ["b", "a", {"field": "c", "optional": True}]]
OTHERS = [
    {},
    {"weight": "w"},
    {"weight": "w", "group_by": "g"},
    {"group_by": "g", "max_groups": 2},
    {"where": {"g": "x"}},
    {"spread": ["b", "c"]},
    {"windows": ["1m"]},
]
SKETCHES = [
    {"name": f"s{n}", "key": key, **other}
    for n, (key, other) in enumerate(itertools.product(KEYS, OTHERS))
]


def events(faults):
    """With `faults`, fields go missing, need escapes, or send their record to Python."""
    rng = random.Random(1)
    for _ in range(4000):
        event = {
            "a": rng.randrange(4000) // rng.choice([1, 1, 1, 999]),
            "b": rng.choice("pq"),
            "c": 1,
            "w": rng.randrange(9),
        }
        event |= {"g": rng.choice("xyz"), "ts": NOON - rng.randrange(70_000)}
        if faults and rng.random() < 0.05:
            event[rng.choice("abcgw")] = rng.choice([None, "", "u|v\\", 0.5])
        yield event


def counted(sketches, faults):
    bench = Workbench(*sketches)
    return {
        name: (
            part.skipped,
            part.overflowed,
            {(c.group, c.when): (c.events, c.sketch.digest(), c.sketch.top()) for c in part.cells},
        )
        for name, part in bench.feed(events(faults), batch=1000).sketches.items()
    }


@pytest.mark.parametrize("faults", [False, True])
def test_sketches_count_together_as_each_does_alone_in_python(faults):
    together = counted(SKETCHES, faults)
    with mock.patch.object(engine, "native", None):
        for sketch in SKETCHES:
            assert counted([sketch], faults) == {sketch["name"]: together[sketch["name"]]}


def test_shared_rows_count_once_against_the_limit(native):
    def held_bytes(copies):
        bench = Workbench(*({"name": f"s{n}", "key": ["a", "b"]} for n in range(copies)))
        own = DeltaBuilder(bench.state, "t", bench.window_clock)
        records = Records([b'{"a":1,"b":2}'] * 1000, *np.zeros((2, 1000), np.int64))
        own.add(1000, bench.topic.definition.extractor(7, None).extract(records).columns)
        own.count_next()
        return own.nbytes

    assert held_bytes(20) == held_bytes(1) > 8000
