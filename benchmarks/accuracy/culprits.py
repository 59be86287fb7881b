"""Steady keys, risers, spread and overlap: the estimates that name who changed the traffic."""

from collections.abc import Iterable, Iterator

import numpy as np

from benchmarks.accuracy.heavy import KEYS, Names
from benchmarks.accuracy.streams import zipf_weights
from benchmarks.accuracy.trials import seeds
from momentd.common.lazy_keys import Joined, Packed
from momentd.config.load import config_from_data
from momentd.config.resolve import topic_definition
from momentd.events.columns import Column
from momentd.export.estimates import Estimator, Progress
from momentd.export.report import Estimates
from momentd.sketches import Sketch, Spec
from momentd.sketches.hashing import mix
from momentd.state import codec
from momentd.state.builder import DeltaBuilder
from momentd.state.changes import Define, Delta
from momentd.state.fold import fold
from momentd.state.model import Origin, State
from momentd.state.windows import WindowClock

_PANES, _PANE_MS = 12, 25_000
_DIGITS = 10


def _hashed(ids: np.ndarray, seed: int) -> np.ndarray:
    return mix(ids.astype(np.uint64) + np.uint64(seed << 40))


def _window(seed: int, panes: Iterable[Iterable[np.ndarray]]) -> list[Estimates]:
    """`all` and the last five minutes, after the panes' deltas were built, stored and folded."""
    sketch = {"name": "s", "key": "k", "windows": ["5m"]}
    config = config_from_data({"topics": [{"name": "t", "sketches": [sketch]}]})
    definition = topic_definition(config, config.topics[0])
    state = fold(State(seed), Define("t", None, definition, Origin(), 0, {}, True))
    for pane, deltas in enumerate(panes, 1000):
        for ids in deltas:
            digits = ids[:, None] // 10 ** np.arange(_DIGITS)[::-1] % 10 + ord("0")
            ends = np.arange(1, len(ids) + 1, dtype=np.uint64) * _DIGITS
            keys, now = Packed(digits.astype(np.uint8).tobytes(), ends), pane * _PANE_MS
            builder = DeltaBuilder(state, "t", WindowClock.at(now))
            column = Column(_hashed(ids, seed), Joined([keys]), None, np.full(len(ids), now))
            builder.add(len(ids), [("s", column)])
            stored = b"".join(codec.encode(builder.finish({}, None)))
            state = fold(state, codec.decode(stored, Delta))
    report = Estimator().report(state, WindowClock.at(now + _PANE_MS), 0, {"t": Progress()})
    return [window.estimates[0] for window in report.topics[0].sketches[0].windows]


def changes(effort: float) -> list[list]:
    """Rows of: case, trials, found within 10%, RMS error, and keys shown with the wrong sign."""
    rng, weights, deltas, batch = np.random.default_rng(0), zipf_weights(KEYS, 1.1), 4, 10_000
    pool = rng.choice(KEYS, 4 * 10**6, p=weights / weights.sum())
    planted = {
        "a new key gains 0.1%": KEYS,
        "rank 1,000 gains 0.1%": 999,
        "a key loses 0.1%": KEYS + 1,
    }
    errors: dict[str, list[float]] = {case: [] for case in planted}
    trials, wrong = seeds(100, effort), 0
    for seed in trials:
        events = pool[rng.integers(len(pool), size=(2, _PANES * deltas * batch))]
        for side, key in zip((1, 1, 0), planted.values(), strict=True):
            events[side, rng.integers(events.shape[1], size=events.shape[1] // 1000)] = key
        before, after = (np.bincount(side, minlength=KEYS + 2) for side in events)
        figures = _window(seed, events.reshape(2 * _PANES, deltas, batch))[1]
        shown, truth = {int(each.key): each.change for each in figures.key_changes}, after - before
        wrong += sum(change * truth[key] <= 0 for key, change in shown.items())
        for case, key in planted.items():
            errors[case].append(shown.get(key, 0) / truth[key] - 1)
    return [
        [case, len(trials), int(sum(np.abs(found) <= 0.1)), _rms(found), int(wrong)]
        for case, found in errors.items()
    ]


def _bursts(rng: np.random.Generator, deltas: int, keys: int, weight: int) -> Iterator[np.ndarray]:
    """Deltas of keys that never return, and before them key 0, with just over 1% of all F2."""
    total = int(np.sqrt(deltas * keys * weight**2 / 99)) + 1
    for delta in range(deltas):
        steady = total * (delta + 1) // deltas - total * delta // deltas
        bursts = np.arange(delta * keys, (delta + 1) * keys).repeat(weight) + 1
        yield np.concatenate([np.zeros(steady, np.int64), rng.permutation(bursts)])


def steady(effort: float) -> list[list]:
    """Rows of: deltas, burst keys in each, their weight, trials, found in `all` and the window."""
    rows = []
    for deltas, keys, weight in (120, 100, 20), (12, 1100, 10), (48, 3000, 3), (120, 10_000, 1):
        trials, found = seeds(100, effort), np.zeros(2, int)
        for seed in trials:
            stream = list(_bursts(np.random.default_rng(seed), deltas, keys, weight))
            step = deltas // _PANES
            panes = (stream[start : start + step] for start in range(0, deltas, step))
            found += [any(not int(k.key) for k in w.top_keys) for w in _window(seed, panes)]
        rows.append([deltas, keys, weight, len(trials), *found.tolist()])
    return rows


def spread(effort: float) -> list[list]:
    """Ten keys with 1% of the pairs each, among keys with four, summed from twelve parts."""
    rows = []
    for count in 10_000, 100_000, 10**6:
        pairs = np.arange(count)
        owners = np.where(pairs < count // 10, pairs % 10, pairs // 4)
        trials, errors, totals, held, others = seeds(100, effort), [], [], 0, 0
        for seed in trials:
            parts = [Sketch(Spec(seed, top_keys=20, spread=True)) for _ in range(_PANES)]
            for at, part in enumerate(parts):
                ids, values = owners[at::_PANES], _hashed(pairs[at::_PANES], seed + 1)
                part.update_hashed(_hashed(ids, seed), None, Names(ids), values)
            total = Sketch.sum(parts)
            shown = {int(key): estimate for key, estimate in total.top_spreads()}
            found = [shown.pop(key) for key in range(10) if key in shown]
            errors += [each.value / (count / 100) - 1 for each in found]
            held += sum(each.lower <= count / 100 <= each.upper for each in found)
            others += sum(not each.lower <= 4 <= each.upper for each in shown.values())
            totals.append(total.distinct_pairs().value / count - 1)
        share = len(errors) / (10 * len(trials))
        rows.append(
            [count, len(trials), share, _rms(errors), held / len(errors), others, _rms(totals)]
        )
    return rows


def overlap(effort: float) -> list[list]:
    """Two sets of 100,000 keys. Rows of: keys in common, trials, and three RMS errors in keys."""
    rows, count = [], 100_000
    for common in 100_000, 99_000, 90_000, 50_000, 1000, 0:
        found = []
        for seed in seeds(300, effort):
            hashed = np.random.PCG64([seed, common]).random_raw(2 * count - common)
            now, before = Sketch(Spec(seed)), Sketch(Spec(seed))
            now.update_hashed(hashed[:count])
            before.update_hashed(hashed[-count:])
            # Each key twice, so that the number of events is no help.
            found.append(Sketch.sum([now, now]).overlap(Sketch.sum([before, before])))
        shared, new, vanished = map(_rms, (np.array(found) - [common, *[count - common] * 2]).T)
        rows.append([common, len(found), new, vanished, shared])
    return rows


def frequencies(effort: float) -> list[list]:
    """Rows of: stream, readings, and as shares of √F2 the RMS error and the margin; bounds held."""
    rows, ids = [], np.arange(100_000)
    streams = {"uniform": np.full(len(ids), 20), "Zipf 1.1": zipf_weights(len(ids), 1.1)}
    for name, weights in streams.items():
        found, norm = [], np.linalg.norm(weights)
        for seed in seeds(100, effort):
            sketch, hashed = Sketch(Spec(seed)), _hashed(ids, seed)
            sketch.update_hashed(hashed, weights)
            for rank in np.geomspace(1, len(ids), 20).astype(int) - 1:
                value, lower, upper = sketch.estimate_frequency_hashed(int(hashed[rank]))
                found.append(
                    (value - weights[rank], upper - value, lower <= weights[rank] <= upper)
                )
        errors, margins, held = np.array(found).T
        rows.append([name, len(found), _rms(errors) / norm, margins.mean() / norm, held.mean()])
    return rows


def _rms(errors: Iterable[float]) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))
