"""The accelerator gives the same bits as NumPy."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from momentd import engine
from momentd.sketches import Sketch, Spec, batch, candidates
from momentd.sketches.integers import Counters, extent
from momentd.sketches.second_moment import FastAms
from tests.sketches.streams import ALGORITHMS, SPEC, random_keys, sketch_of

updates = st.tuples(
    st.sampled_from([0, 1, 255, 257, 3000]),  # Events.
    st.sampled_from([1, 100, 10**6]),  # Keys to draw from.
    st.sampled_from([None, 2, 2**40, 2**63]),  # The size of weights.
)


@settings(max_examples=40)
@given(
    st.sampled_from(list(ALGORITHMS.values())), st.lists(updates, max_size=4), st.integers(0, 99)
)
def test_both_engines_give_the_same_bytes(native, spec, plan, seed):
    def run():
        rng, total, parts = np.random.default_rng(seed), Sketch(spec), [Sketch(spec)]
        for events, universe, size in plan:
            keys = rng.integers(universe, size=events).tolist()
            weights = size and rng.integers(-size, size, events)
            total.update(keys, weights)
            parts.append(sketch_of(keys, weights, spec))
        assert Sketch.sum(parts).digest() == total.digest()
        summed = Sketch.sum(parts)
        stored = [(sketch.to_bytes(), sketch.supplement()) for sketch in (total, summed)]
        return stored, total.top(), total.changes(parts[-1]), total.overlap(parts[-1])

    accelerated = run()
    with mock.patch.object(engine, "native", None):
        assert run() == accelerated


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(-9, 9))), st.integers(0, 58))
def test_tally_sums_keys_in_order_of_first_occurrence(each_engine, events, shift):
    keys, expected = [key << shift for key, _ in events], Counter()
    for key, weight in events:
        expected[key << shift] += weight
    weights = np.array([weight for _, weight in events], np.int64)
    found = batch.Batch(np.array(keys, np.uint64))
    assert found.keys.tolist() == list(expected)
    assert found.tally(weights)[0].tolist() == list(expected.values())
    assert found.first.tolist() == [keys.index(key) for key in expected]


@pytest.mark.parametrize("size", [255, 256, batch.MAX_BATCH, batch.MAX_BATCH + 1])
def test_tally_where_positions_change_width(each_engine, size):
    keys = random_keys(1, size)
    keys[-2] = keys[0]
    found = batch.Batch(keys)
    assert found.first.tolist() == [*range(size - 2), size - 1]
    assert found.tally(None)[0].tolist() == [2] + [1] * (size - 2)


@given(st.lists(st.integers(-5, 5), max_size=60), st.integers(1, 9))
def test_heaviest_prefers_the_earliest_of_equals(each_engine, weights, count):
    expected = sorted(range(len(weights)), key=lambda position: -weights[position])[:count]
    assert batch.heaviest(np.array(weights, np.int64), count).tolist() == sorted(expected)


@given(st.integers(0, 99), st.sampled_from([2, 50, 2**62]), st.sampled_from([1, 16, 17]))
def test_both_engines_select_the_same_candidates(native, seed, size, period):
    keys, weights = random_keys(seed, 5000), np.random.default_rng(seed).integers(size, size=5000)
    weights[np.arange(5000) % period > 0] //= 2  # A sample of every 16th weight may mislead.

    def run():
        return candidates.select(weights, candidates.draws(keys, weights), 256, 1024).tolist()

    accelerated = run()
    with mock.patch.object(engine, "native", None):
        assert run() == accelerated


EDGES = st.sampled_from([0, 1, 127, 128, 2**15 - 1, 2**15, 2**31 - 1, 2**31, 2**62, 2**63 - 1])


@given(st.lists(st.tuples(EDGES, EDGES), min_size=1, max_size=3))
def test_counters_of_any_widths_add_up_in_the_narrowest_type(each_variant, rows):
    parts = [Counters(np.array([[high, -low, 1] * 50], np.int64)) for high, low in rows]
    total = Counters.sum(parts)
    expected = [sum(high for high, _ in rows), -sum(low for _, low in rows), len(rows)]
    assert total.stored.tolist() == [expected * 50]
    assert extent(total.stored) == (min(expected), max(expected))
    peak = max(map(abs, expected))
    assert total.low.itemsize == next((n for n in (1, 2, 4) if peak < 2 ** (8 * n - 1)), 8)


@given(st.integers(0, 99), st.sampled_from(["i1", "i2", "i4", "i8"]), st.sampled_from([5, 7]))
def test_a_weight_is_the_median_of_its_signed_counters(each_variant, seed, width, rows):
    rng, f2, keys = np.random.default_rng(seed), FastAms(seed, rows, 16), random_keys(seed, 300)
    counters = (rng.integers(-1, 2, f2.shape) * np.iinfo(width).max).astype(width)
    positions, signs = f2._locate(keys)
    expected = np.sort(counters.take(positions) * signs, axis=0)[rows // 2]
    assert f2.frequencies(counters, keys).tolist() == expected.tolist()


def test_strided_unaligned_and_read_only_arrays_are_taken(each_engine):
    keys, weights = random_keys(1, 6000), np.arange(6000)
    plain, awkward = Sketch(SPEC), Sketch(SPEC)
    plain.update_hashed(keys[::2].copy(), weights[::2].copy())
    unaligned = np.frombuffer(b"\0" + keys[::2].tobytes(), np.uint64, offset=1)
    awkward.update_hashed(unaligned, weights[::2])
    assert awkward.to_bytes() == plain.to_bytes()


def test_the_kernel_refuses_arrays_that_do_not_fit(native):
    cubics, keys, weights = np.ones((1, 4), np.uint64), random_keys(1, 4), np.ones(4, np.int64)
    frozen, places = np.frombuffer(bytes(64), np.int64), np.zeros((1, 4), np.uint32)
    for arguments in [
        (np.zeros(7, np.int64), places, weights),
        (np.zeros(8, np.int64), places, weights[:3]),
        (np.zeros(8, np.int64), places[:, ::2], weights[:2]),
        (np.zeros(8, np.int64), places[:0], weights),
        (frozen, places, weights),
    ]:
        with pytest.raises(ValueError, match="wrong size or layout"):
            native.add_to_counters(*arguments)
    for call in (
        lambda: native.extent(weights[:0]),
        lambda: native.sum_arrays([weights], np.zeros(3, np.int8)),
        lambda: native.estimate_weights(cubics, np.zeros(7, np.int16), keys, weights.copy()),
        lambda: native.select(weights, weights[:3], 1, weights.copy()),
        lambda: native.gather_texts([(b"ab", np.array([1, 3], np.uint64))], weights),
        lambda: native.locate_keys(cubics, keys[:3], places),
        lambda: native.gather_texts([(b"ab", np.array([1], np.uint64))], -weights),
        lambda: native.merge_tables([(keys, weights[:3], b"", keys)], True, None),
    ):
        with pytest.raises(ValueError, match="wrong size or layout"):
            call()


@given(st.integers(0, 99), st.sampled_from(["i1", "i2", "i4", "i8"]), st.sampled_from([4, 8192]))
def test_both_engines_round_sums_of_products_alike(native, seed, kind, width):
    rng, f2, most = np.random.default_rng(seed), FastAms(seed, 5, width), np.iinfo(kind).max
    a, b = rng.integers(-most, most, f2.shape, kind), rng.integers(-99, 99, f2.shape, "i2")

    def run():
        decoded = f2.decode(a, random_keys(seed, 64))
        products = f2.products(a, a).tolist(), f2.products(a, b).tolist()
        return *products, decoded.frequencies, decoded.noise, decoded.rest

    accelerated = run()
    assert accelerated[0] == pytest.approx((a.astype(object) ** 2).sum(axis=1).tolist(), rel=1e-12)
    with mock.patch.object(engine, "native", None):
        assert run() == accelerated


@pytest.mark.parametrize(("weight", "length"), [(1, 8), (2**20, 150), (2**40, 8), (2**62, 8)])
def test_both_engines_keep_the_same_candidates_of_a_sum(native, weight, length):
    """The larger the counters and the keys, the fewer candidates have room."""

    def run():
        rng, parts = np.random.default_rng(1), [Sketch(Spec(1)) for _ in range(3)]
        for part in parts:
            keys = [b"%0*d" % (length, key) for key in rng.zipf(1.1, 9000).tolist()]
            part.update(keys, rng.integers(1, weight + 1, len(keys)))
        return Sketch.sum(parts).supplement()

    accelerated = run()
    with mock.patch.object(engine, "native", None):
        assert run() == accelerated
