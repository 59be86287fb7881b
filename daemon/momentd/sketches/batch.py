"""Reducing a batch of events to one entry a key."""

import secrets
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momentd import engine
from momentd.common.lazy_keys import Positions
from momentd.sketches.hashing import Words
from momentd.sketches.integers import Integers

MAX_BATCH = 2**16 - 1
"""Longer updates are split: scratch memory stays in cache, and a position fits in 16 bits."""


class Batch:
    """The fingerprints of some events, and the distinct `keys` in order of first occurrence.

    `first` says where in the batch each key first occurs.
    """

    def __init__(self, fingerprints: Words) -> None:
        self.fingerprints, size = fingerprints, len(fingerprints)
        self._numbers: NDArray[Any]
        if engine.native is not None and size <= MAX_BATCH:
            self._numbers = np.empty(size, np.uint16)
            keys, first = np.empty(size, np.uint64), np.empty(size, np.int64)
            count = engine.native.number_keys(fingerprints, self._numbers, keys, first)
            keys, first = keys[:count], first[:count]
        else:
            leaders = first_occurrences(fingerprints)
            is_first = leaders == np.arange(size)
            self._numbers, first = (is_first.cumsum() - 1)[leaders], np.flatnonzero(is_first)
            keys = fingerprints[first]
        self.keys: Words = keys
        self.first: Positions = first
        self.hashed = HashedKeys(keys)

    def tally(self, weights: Integers | None) -> tuple[Integers, int]:
        """The weight of each key, and of all. Weights must be `summable`; None stands for ones."""
        wide = weights is not None and weights.dtype == object
        if engine.native is not None and self._numbers.dtype == np.uint16 and not wide:
            sums = np.empty(len(self.keys), np.int64)
            return sums, engine.native.sum_by_number(self._numbers, weights, sums)
        sums = np.zeros(len(self.keys), object if wide else np.int64)
        np.add.at(sums, self._numbers, 1 if weights is None else weights)
        return sums, int(sums.sum())


class HashedKeys:
    """Distinct keys, and what each algorithm has made of them, for the next sketch that asks."""

    __slots__ = ("_hashed", "keys")

    def __init__(self, keys: Words) -> None:
        self.keys = keys
        self._hashed: dict[object, NDArray[Any]] = {}

    def by(self, function: Callable[..., NDArray[Any]], *arguments: object) -> NDArray[Any]:
        """`function(keys, *arguments)`, which must not be written to."""
        if (call := (function, arguments)) not in self._hashed:
            self._hashed[call] = function(self.keys, *arguments)
        return self._hashed[call]


def first_occurrences(keys: Words) -> Positions:
    """For each key, the position where it first occurs. This is far quicker than sorting.

    Each slot of a hash table goes to the earliest key that wants it. Keys that collide with
    another are retried with a new random hash, which changes nothing but the time taken.
    """
    size = len(keys)
    if engine.native is not None and size <= MAX_BATCH:
        found = np.empty(size, np.int64)
        engine.native.find_first_occurrences(keys, found)
        return found
    bits = (2 * size + 1).bit_length()
    slots = (keys * (secrets.randbits(64) | 1) >> 64 - bits).view(np.int64)
    table = np.full(1 << bits, size, np.min_scalar_type(size))
    np.minimum.at(table, slots, np.arange(size, dtype=table.dtype))
    leaders: Positions = table[slots].astype(np.int64)
    losers = np.flatnonzero(keys[leaders] != keys)
    if len(losers):
        leaders[losers] = losers[first_occurrences(keys[losers])]
    return leaders


def heaviest(weights: NDArray[Any], count: int) -> Positions:
    """Where the largest weights are, in ascending order. Of equals, the earliest win."""
    if len(weights) <= count:
        return np.arange(len(weights))
    if engine.native is not None and weights.dtype == np.int64:
        chosen = np.empty(count, np.int64)
        engine.native.heaviest(weights, chosen)
        return chosen
    least = np.sort(weights)[-count]  # With many equal weights, `partition` is slower.
    kept = weights > least
    kept[np.flatnonzero(weights == least)[: count - np.count_nonzero(kept)]] = True
    return np.flatnonzero(kept)
