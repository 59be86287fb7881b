"""Each engine against the written-down rules, and the estimators against theory."""

import itertools
import math

import numpy as np
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from momentd.sketches import fingerprint, fingerprints
from momentd.sketches.distinct import MinHash, TrailingZeros
from momentd.sketches.hashing import PRIME, Cubics
from momentd.sketches.loglog import HyperLogLog, UltraLogLog
from momentd.sketches.second_moment import FastAms, TugOfWar
from tests.sketches import reference
from tests.sketches.streams import random_keys

EDGES = [0, 1, 2**31 - 1, 2**31, PRIME - 1, PRIME, PRIME + 1, 2**62, 2**64 - 9, 2**64 - 1]
KEYS = np.concatenate([np.array(EDGES, np.uint64), random_keys(1, 600)])
WEIGHTS = np.random.default_rng(1).integers(-(2**40), 2**40, len(KEYS))
ENTRIES = list(zip(KEYS.tolist(), WEIGHTS.tolist(), strict=True))


def test_a_fingerprint_is_xxh3_of_the_text():
    assert fingerprint("", 0) == 0x2D06800538D394C2
    for seed in 0, 7, 2**64 - 1:
        expected = xxhash.xxh3_64_intdigest(b"443", seed)
        assert fingerprints([443, "443", b"443", np.int16(443)], seed).tolist() == [expected] * 4
    assert fingerprint("é", 1) == fingerprint(b"\xc3\xa9", 1)
    assert fingerprint(-(10**30), 1) == fingerprint("-1" + "0" * 30, 1)


@pytest.mark.parametrize("seed", [-1, 2**64, 1.0, True, None])
def test_a_seed_outside_64_bits_is_refused(seed):
    with pytest.raises(ValueError, match="seed"):
        fingerprint("a", seed)


def test_cubics_at_extreme_coefficients(each_variant):
    cubics = Cubics(1, "test", 1)
    coefficients = list(itertools.product([0, 1, 2**31 - 1, PRIME - 1], repeat=4))
    cubics.coefficients = np.array(coefficients, np.uint64)
    keys = KEYS[:50]
    expected = [[reference.cubic(c, key) for key in keys.tolist()] for c in coefficients]
    assert cubics(keys).tolist() == expected


@given(seed=st.integers(0, 2**64 - 1), keys=st.lists(st.integers(0, 2**64 - 1), max_size=20))
def test_cubics_of_any_seed(each_engine, seed, keys):
    values = Cubics(seed, "test", 3)(np.array(keys, np.uint64))
    assert values.T.tolist() == [reference.cubics(seed, "test", 3, key) for key in keys]


@pytest.mark.parametrize("shape", [(5, 8192), (7, 8)])
def test_fast_ams_counters(each_variant, shape):
    counters = np.zeros(shape, np.int64)
    f2 = FastAms(9, *shape)
    f2.add(counters, f2.hashed(KEYS), WEIGHTS)
    assert counters.tolist() == reference.fast_ams(9, *shape, ENTRIES)


def test_tug_of_war_counters(each_engine):
    counters = np.zeros((3, 50), np.int64)
    TugOfWar(9, 3, 50).add(counters, KEYS, WEIGHTS)
    assert counters.ravel().tolist() == reference.tug_of_war(9, 150, ENTRIES)


def test_loglog_registers(each_engine):
    counter = UltraLogLog(9, 256)
    # The salt itself hashes to 0, the highest level there is.
    salt = np.array(reference.words(9, "loglog", 1), np.uint64)
    keys, state = np.concatenate([KEYS, salt]), counter.empty()
    for part in np.array_split(keys, 3):
        counter.add(state, part)
    assert state.tolist() == reference.loglog(9, 256, keys.tolist())
    assert state[0] == 4 * 57
    assert counter.is_valid(state)


def test_the_union_of_every_two_registers(each_engine):
    levels = [set()] + [
        {level for level in (top, top - 1 * second, top - 2 * third) if level > 0}
        for top, second, third in itertools.product(range(1, 58), (0, 1), (0, 1))
    ]
    pairs = list(itertools.product(levels, repeat=2))
    a, b = (np.array([reference.register(p[side]) for p in pairs], np.uint8) for side in (0, 1))
    UltraLogLog(0, 256).merge(a, b)
    assert a.tolist() == [reference.register(x | y) for x, y in pairs]


def test_min_hash_and_trailing_zeros_state(each_engine):
    minima, zeros = MinHash(9, (1, 4)), TrailingZeros(9, 5)
    least, most = minima.empty(), zeros.empty()
    minima.add(least, KEYS)
    zeros.add(most, KEYS)
    keys, salts = KEYS.tolist(), reference.words(9, "min_hash", 4)
    assert least.tolist() == [min(reference.mix(key ^ salt) for key in keys) for salt in salts]
    values = zip(*(reference.cubics(9, "trailing_zeros", 5, key) for key in keys), strict=True)
    assert most.tolist() == [max(map(reference.zeros, column)) for column in values]


@pytest.mark.parametrize(("kind", "constant"), [(UltraLogLog, 0.761), (HyperLogLog, 1.04)])
def test_loglog_error_is_as_theory_says(kind, constant):
    errors = []
    for seed in range(300):
        counter = kind(seed, 1024)
        state = counter.empty()
        counter.add(state, np.arange(30_000, dtype=np.uint64) + (seed << 32))
        errors.append(counter.estimate(state) / 30_000 - 1)
    expected = constant / 32
    assert np.std(errors) == pytest.approx(expected, rel=0.12)
    assert abs(np.mean(errors)) < 3 * expected / math.sqrt(300)


@pytest.mark.parametrize("kind", [UltraLogLog, HyperLogLog])
def test_loglog_estimates_are_finite_at_both_ends(kind):
    counter = kind(0, 256)
    state = counter.empty()
    assert counter.estimate(state) == 0
    state[0] = 4 * 57
    assert counter.estimate(state) == pytest.approx(1, rel=0.01)
    state[:] = 4 * 57 + 3
    assert counter.estimate(state) == 2**64
    state[0] = 4
    assert 0 < counter.estimate(state) <= 2**64


def test_a_fast_ams_row_has_the_variance_of_4_wise_independent_signs():
    # Consecutive numbers are where weaker hash families go wrong.
    keys, counters = np.arange(1000, dtype=np.uint64), np.zeros((2001, 64), np.int64)
    f2 = FastAms(1, *counters.shape)
    f2.add(counters, f2.hashed(keys), np.ones(1000, np.int64))
    rows = (counters**2).sum(axis=1) / 1000
    assert rows.mean() == pytest.approx(1, abs=0.015)
    assert rows.var() == pytest.approx(2 / 64, rel=0.12)
