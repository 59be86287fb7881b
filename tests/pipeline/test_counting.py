"""Counting in slices, under a clock that the tests move."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from momentd.events.columns import Records
from momentd.pipeline import counting
from momentd.pipeline.reader import TopicReader
from momentd.pipeline.skips import SkipLog
from momentd.state import builder
from tests.state.workbench import Workbench


@pytest.fixture
def started(monkeypatch):
    """A batch of ten steps, under a clock by which a slice ends after three of them.

    One step takes the columns, and each of nine sketches needs another.
    """
    monkeypatch.setattr(builder, "_EVENTS_AN_UPDATE", 4)
    monkeypatch.setattr(builder, "_MOST_TOGETHER", 1)
    ticks = itertools.count(step=0.011)
    monkeypatch.setattr(counting, "time", SimpleNamespace(monotonic=ticks.__next__))
    bench = Workbench(*({"name": f"s{n}", "key": "k"} for n in range(9)))
    extractor = bench.topic.definition.extractor(7, None)
    reader = TopicReader(bench.state, "t", [0], extractor, SkipLog("t", None))
    records = Records([b'{"k":1}'] * 4, *np.zeros((2, 4), np.int64))
    reader.add(4, extractor.extract(records), bench.state, bench.window_clock)
    work = counting.SlicedCounting()
    work.start([reader])
    return work, lambda: reader.delta(bench.state, bench.window_clock, None)


def test_a_batch_is_counted_in_slices(started):
    work, _ = started
    slices = [(round(work.count_slice(), 9), work.busy) for _ in range(4)]
    assert slices == [(0.3, True)] * 3 + [(0.1, False)]


@pytest.mark.parametrize("slices", [0, 1, 4])
def test_a_delta_holds_the_whole_batch_once_however_far_counting_has_got(started, slices):
    work, take_delta = started
    for _ in range(slices):
        work.count_slice()
    delta = take_delta()
    assert (work.count_slice(), work.busy, delta.records) == (0, False, 4)
    assert [part.cells[0].sketch.total_weight for part in delta.sketches.values()] == [4] * 9
