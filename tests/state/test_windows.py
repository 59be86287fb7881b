import itertools
import math
import random
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from momentd.config.model import ComparisonConfig
from momentd.export import estimates
from momentd.export.estimates import Estimator, Progress
from momentd.state.windows import Window, most_panes
from tests.state.workbench import NOON, Workbench

MINUTE = {"name": "s", "key": "k", "windows": ["1m"]}


def at(ms, key="a", **more):
    return {"ts": NOON + ms, "k": key, **more}


def test_an_event_shows_from_the_end_of_its_pane_for_one_window():
    bench = Workbench(MINUTE)
    bench.feed([at(1)])
    totals = {}
    for ms in (4999, 5000, 64_999, 65_000):
        bench.now = NOON + ms
        totals[ms] = bench.figures("1m").total_weight
    assert totals == {4999: 0, 5000: 1, 64_999: 1, 65_000: 0}
    assert bench.figures("all").total_weight == 1


def test_grace_holds_the_window_back():
    bench = Workbench(MINUTE)
    bench.grace, bench.now = 2000, NOON + 6999
    assert bench.window("1m").end == NOON / 1000
    bench.now += 1
    assert bench.window("1m").end == NOON / 1000 + 5


def test_a_steady_stream_gives_a_flat_line():
    bench = Workbench(MINUTE)
    seen = set()
    for second in range(150):
        bench.now = NOON + second * 1000 + 500
        bench.feed(at(second * 1000, key) for key in "abc")
        if second >= 120:
            figures = bench.figures("1m")
            seen.add((figures.total_weight, figures.change_distance, figures.change_ratio))
    assert seen == {(180, 0, 0)}


def test_a_silent_topic_drains_and_leaves_undefined_figures_out():
    bench = Workbench(MINUTE)
    bench.feed([at(-1)])
    bench.now += 180_000
    figures = bench.figures("1m")
    assert (figures.total_weight, figures.distinct_keys.estimate, figures.top_keys) == (0, 0, ())
    assert figures.effective_keys is figures.change_ratio is figures.frequency_variance is None
    assert bench.topic.sketches["s"].group_states[b""].panes == ({},)


def test_events_outside_count_in_all_and_in_a_counter():
    bench = Workbench({**MINUTE, "windows": ["1m", "1h"]})
    year_2099 = {"ts": "2099-01-01T00:00:00Z", "k": "a"}
    bench.feed(
        [at(-60_000), at(-60_001), at(-(10**9)), at(60_000), at(60_001), year_2099, {"k": "a"}]
    )
    assert bench.figures("all").total_weight == 7
    assert bench.window("1m").events_outside == {"too_old": 2, "future": 2, "no_time": 1}
    assert bench.window("1h").events_outside == {"too_old": 1, "future": 2, "no_time": 1}
    assert (bench.figures("1m").total_weight, bench.figures("1h").total_weight) == (1, 2)
    bench.now += 65_000
    assert bench.figures("1m").total_weight == 1


def test_a_month_of_backlog_takes_the_panes_of_a_live_stream():
    bench = Workbench({**MINUTE, "windows": ["5m", "24h"]})
    delta = bench.feed(at(-second * 1000) for second in range(1, 30 * 86_400, 20))
    assert len(delta.sketches["s"].cells) <= 2 * 24 + 2
    assert [len(panes) for panes in bench.topic.sketches["s"].group_states[b""].panes] == [24, 24]
    assert (bench.figures("5m").total_weight, bench.figures("24h").total_weight) == (15, 4320)


def test_change_and_concentration_are_exact_when_small():
    bench = Workbench({**MINUTE, "weight": "w"})
    bench.feed([at(-70_000, "a", w=3), at(-70_000, "b", w=4), at(-1, "a", w=4), at(-1, "c", w=3)])
    figures = bench.figures("1m")
    assert figures.change_distance == pytest.approx(math.sqrt(1 + 16 + 9))
    assert figures.change_ratio == pytest.approx(math.sqrt(1 - 12 / 25))
    assert (figures.effective_keys, figures.frequency_variance) == pytest.approx((49 / 25, 0.25))
    assert [(top.key, top.frequency) for top in figures.top_keys] == [("a", 4), ("c", 3)]
    assert bench.figures("all").change_distance is None


def test_windows_take_turns_and_one_that_waits_keeps_its_own_end():
    bench = Workbench(*({**MINUTE, "name": name} for name in "abc"))
    bench.estimator = Estimator(budget=0)
    bench.report()
    shown = []
    for pane in range(4):
        bench.feed([at(pane * 5000)])
        bench.now += 5000
        sketches = bench.report().topics[0].sketches
        assert {sketch.windows[0].estimates[0].total_weight for sketch in sketches} == {pane + 1}
        windows = [sketch.windows[1] for sketch in sketches]
        shown.append([window.estimates[0].total_weight for window in windows])
        assert [window.end for window in windows] == [NOON / 1000 + 5 * n for n in shown[-1]]
    assert shown == [[1, 0, 0], [1, 2, 0], [1, 2, 3], [4, 2, 3]]


def test_coverage_tells_of_a_late_start_and_of_lag():
    bench = Workbench(MINUTE)
    bench.feed([at(-90_000)])
    window = bench.window("1m")
    assert (window.coverage, window.previous_coverage) == (1, 0.5)
    assert bench.window("1m", progress=Progress(complete_until=NOON - 15_000)).coverage == 0.75


def test_comparisons_cover_the_windows_that_both_sketches_have():
    bench = Workbench(
        {**MINUTE, "windows": ["1m", "5m"]},
        {"name": "other", "key": "o", "windows": ["60s"], "group_by": "k"},
        comparisons=[ComparisonConfig("c", "t/s", "t/other")],
    )
    bench.feed([at(-1, "a", o="a"), at(-1, "b", o="a"), at(-100_000, "b", o="b")])
    rows = {row.window: row for row in bench.report().comparisons}
    assert {window: row.join_size for window, row in rows.items()} == {"all": 4, "1m": 2}
    assert (rows["1m"].l2_distance, rows["1m"].cosine_similarity) == pytest.approx(
        (2**0.5, 0.5**0.5)
    )


@settings(max_examples=40)
@given(
    lengths=st.lists(st.integers(1, 400), min_size=1, max_size=3, unique=True),
    panes=st.integers(1, 13),
    seed=st.integers(0, 1000),
)
def test_windows_equal_a_plain_count_of_the_events_in_them(lengths, panes, seed):
    rng = random.Random(seed)
    bench = Workbench({**MINUTE, "windows": [f"{n}s" for n in lengths], "panes": panes})
    events = []
    for _ in range(5):
        bench.now += rng.randrange(100_000)
        new = [
            {"ts": bench.now + rng.randint(-900_000, 60_000), "k": rng.randrange(5)}
            for _ in range(80)
        ]
        bench.feed(new)
        events += new
        for length, kept in zip(
            lengths, bench.topic.sketches["s"].group_states[b""].panes, strict=True
        ):
            window = Window("", length * 1000, panes)
            end = bench.now * panes // window.length

            ages = [((end - 1 - e["ts"] * panes // window.length) // panes, e["k"]) for e in events]
            now, before = (Counter(key for age, key in ages if age == back) for back in (0, 1))
            figures = bench.figures(f"{length}s")
            assert figures.total_weight == now.total()
            assert figures.second_moment.estimate == sum(n * n for n in now.values())
            assert figures.change_distance == pytest.approx(
                math.hypot(*(now[k] - before[k] for k in range(5)))
            )
            assert len(kept) <= most_panes(window, grace=0)


def test_a_window_that_waits_keeps_the_coverage_of_its_figures():
    bench = Workbench(*({**MINUTE, "name": name} for name in "ab"))
    bench.estimator = Estimator(budget=0)
    bench.feed([at(-90_000)])
    bench.report(Progress(complete_until=NOON - 30_000))
    bench.feed([at(-10_000)])

    def shown():
        windows = [sketch.windows[1] for sketch in bench.report().topics[0].sketches]
        return [(window.estimates[0].total_weight, window.coverage) for window in windows]

    assert shown() == [(1, 1), (0, 0.5)]
    assert shown() == [(1, 1), (1, 1)]


def test_a_hurried_report_has_all_and_says_that_windows_trail(monkeypatch):
    monkeypatch.setattr(estimates, "monotonic", itertools.count().__next__)  # A second a figure.
    bench = Workbench(*({**MINUTE, "name": name} for name in "abc"))
    estimator = Estimator(budget=3)

    def shown(hurried):
        report = estimator.report(bench.state, bench.window_clock, 0, {"t": Progress()}, hurried)
        windows = zip(*(sketch.windows for sketch in report.topics[0].sketches), strict=True)
        return [[w.estimates[0].total_weight for w in each] for each in windows], estimator.trails

    shown(False)
    bench.feed([at(0)])
    bench.now += 5000
    assert shown(True) == ([[1, 1, 1], [1, 0, 0]], True)
    assert shown(False) == ([[1, 1, 1], [1, 1, 1]], False)
