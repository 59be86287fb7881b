"""How many distinct values each key was seen with, from a sample of the distinct pairs.

The sample is a bottom-k (KMV) sketch: the pairs with the smallest hashes, which are the same in
any order and under any merge. Bar-Yossef, Jayram, Kumar, Sivakumar and Trevisan, "Counting
distinct elements in a data stream", RANDOM 2002.

A pair's hash is `mix(mix(key's fingerprint) + value's fingerprint)`, modulo 2⁶⁴. In the table it
is the key; the value is the key's fingerprint, read as signed, and the text is the key's.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from momentd.common.lazy_keys import Positions
from momentd.sketches import batch
from momentd.sketches.hashing import Words, mix
from momentd.sketches.results import Estimate
from momentd.sketches.spec import PAIR_LIMIT
from momentd.sketches.table import KeyTable

_LEAST_SAMPLED = 32
"""A key is shown once its standard error is at most 1/√32 of its spread, or 18%."""


class PairSample(NamedTuple):
    """Every pair, or the `PAIR_LIMIT` smallest and one more, which marks where the sample ends."""

    table: KeyTable

    @staticmethod
    def sum(tables: Sequence[KeyTable]) -> "PairSample":
        pooled = KeyTable.merge(tables, add=False)
        if len(pooled.keys) > PAIR_LIMIT + 1:
            pooled = pooled.take(_smallest(pooled.keys))
        return PairSample(pooled)

    @property
    def is_exact(self) -> bool:
        return len(self.table.keys) <= PAIR_LIMIT

    def admit(self, keys: Words, values: Words) -> tuple[Words, Positions]:
        """The distinct pairs of a batch that may enter the sample: their hashes and positions."""
        hashes = mix(mix(keys) + values)
        rows = np.arange(len(keys))
        if not self.is_exact:
            rows = np.flatnonzero(hashes <= self.table.keys.max())
        rows = rows[batch.Batch(hashes[rows]).first]
        if len(rows) > PAIR_LIMIT + 1:
            rows = rows[_smallest(hashes[rows])]
        return hashes[rows], rows

    def distinct(self, delta: float) -> Estimate:
        return _scaled(min(len(self.table.keys), PAIR_LIMIT), self._rate(), delta)

    def spread(self, key: int, delta: float) -> Estimate:
        count = np.count_nonzero(self._owners()[1] == np.uint64(key))
        return _scaled(int(count), self._rate(), delta)

    def widest(self, count: int, delta: float) -> list[tuple[int, bytes, Estimate]]:
        """The keys with the most values; of equals, the lowest fingerprint first."""
        rows, owners = self._owners()
        # Where only some of a key's pairs have its text, one of those must come first.
        order = np.argsort(self.table.texts.lengths()[rows] == 0, kind="stable")
        found = batch.Batch(owners[order])
        keys, first, (sampled, _) = found.keys, found.first, found.tally(None)
        rate = self._rate()
        shown = np.flatnonzero(sampled >= _LEAST_SAMPLED * (1 - rate))
        shown = shown[np.lexsort((keys[shown], -sampled[shown]))[:count]]
        texts = self.table.texts.take(rows[order[first[shown]]])
        spreads = (_scaled(pairs, rate, delta) for pairs in sampled[shown].tolist())
        return list(zip(keys[shown].tolist(), texts, spreads, strict=True))

    def _owners(self) -> tuple[Positions, Words]:
        """The rows of the sample proper, and the fingerprint of each one's key."""
        rows = np.arange(len(self.table.keys))
        if not self.is_exact:
            rows = np.delete(rows, self.table.keys.argmax())
        return rows, self.table.values[rows].view(np.uint64)

    def _rate(self) -> float:
        """The chance that a pair is in the sample."""
        return 1.0 if self.is_exact else int(self.table.keys.max()) / 2**64


def _smallest(hashes: Words) -> Positions:
    return np.flatnonzero(hashes <= np.partition(hashes, PAIR_LIMIT)[PAIR_LIMIT])


def _scaled(sampled: int, rate: float, delta: float) -> Estimate:
    """How many pairs there are: the binomial score interval, with a continuity correction."""
    if rate == 1:
        return Estimate.exactly(sampled)
    variance = NormalDist().inv_cdf(max(delta / 2, math.ulp(0))) ** 2 * (1 - rate)

    def bound(side: int) -> float:
        count = max(0, sampled + side / 2)
        return (count + variance / 2 + side * math.sqrt(variance * (count + variance / 4))) / rate

    return Estimate(sampled / rate, max(sampled, bound(-1)), bound(1))
