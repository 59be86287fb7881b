"""The form of a sketch that has seen many keys: arrays of a fixed size."""

import math
from collections.abc import Sequence

import numpy as np

from momentd.sketches import batch, candidates, integers
from momentd.sketches.distinct import DistinctCounter, State, distinct_counter
from momentd.sketches.hashing import Words
from momentd.sketches.integers import INT64_MAX, Counters, Integers
from momentd.sketches.results import Comparison, Estimate, Overlap, Reading
from momentd.sketches.second_moment import Floats, LinearSketch, linear_sketch, median
from momentd.sketches.spec import Spec, candidate_limit, candidate_room
from momentd.sketches.table import KeyTable


class Dense:
    """F2 counters, F0 registers, and the candidates for the heaviest keys. Never written."""

    __slots__ = ("_distinct", "_heavy", "_second_moment", "counters", "registers", "spec", "table")

    def __init__(self, spec: Spec, counters: Counters, registers: State, pool: KeyTable) -> None:
        self.spec = spec
        self.counters = counters
        self.registers = registers
        room = candidate_room(spec, counters.nbytes)
        if candidates.overflows(spec, pool, room):
            pool = candidates.prune(spec, pool, self.frequencies(pool.keys), room)
        self.table = pool
        # Cached: several figures need these, and they are expensive to compute.
        self._distinct: float | None = None
        self._second_moment: float | None = None
        self._heavy: list[Reading] | None = None

    @staticmethod
    def sum(
        spec: Spec,
        parts: "Sequence[Dense]",
        keys: batch.HashedKeys,
        weights: Integers,
        nominees: KeyTable,
    ) -> "Dense":
        """The parts and some more keys together. The nominees join the parts' candidates."""
        f0 = distinct_counter(spec)
        registers = parts[0].registers.copy() if parts else f0.empty()
        for part in parts[1:]:
            f0.merge(registers, part.registers)
        if len(weights):
            f0.merge(registers, keys.by(_registers, f0))
        counters = _counted(linear_sketch(spec), [part.counters for part in parts], keys, weights)
        pool = candidates.pooled(spec, [*(part.table for part in parts), nominees], counters)
        return Dense(spec, counters, registers, pool)

    @staticmethod
    def of(spec: Spec, exact: KeyTable, parts: "Sequence[Dense]" = ()) -> "Dense":
        """An exact form's weights, all of whose keys are nominees, together with the parts."""
        keys, weights, texts = exact
        nominees = KeyTable(keys, candidates.draws(keys, weights), texts)
        return Dense.sum(spec, parts, batch.HashedKeys(keys), weights, nominees)

    @property
    def nbytes(self) -> int:
        return self.counters.nbytes + self.registers.nbytes + self.table.nbytes

    def distinct(self) -> float:
        if self._distinct is None:
            self._distinct = distinct_counter(self.spec).estimate(self.registers)
        return self._distinct

    def second_moment(self) -> float:
        if self._second_moment is None:
            counters = self.counters.stored
            self._second_moment = median(linear_sketch(self.spec).products(counters, counters))
        return self._second_moment

    def frequencies(self, keys: Words) -> Integers | Floats:
        return linear_sketch(self.spec).frequencies(self.counters.stored, keys)

    def frequency(self, key: int) -> float:
        estimate: float = self.frequencies(np.array([key], np.uint64)).tolist()[0]
        return estimate

    def estimate_frequency(self, key: int, total_weight: int) -> Estimate:
        """The key is read after the heavier ones are subtracted, so only the rest is noise."""
        heavy = [found for found, _, _ in self.heaviest(total_weight)]
        keys = np.array([*(heavy[: heavy.index(key)] if key in heavy else heavy), key], np.uint64)
        decoded = linear_sketch(self.spec).decode(self.counters.stored, keys)
        # The sizes hold F2, of variance 2 F2² / w, within ε F2. A weight has variance F2 / w.
        value, margin = decoded.frequencies[-1], self.spec.f2.epsilon * (decoded.rest / 2) ** 0.5
        return Estimate(value, value - margin, value + margin)

    def heaviest(self, total_weight: int) -> list[Reading]:
        """The candidates that outweigh an ordinary key by more than noise can explain."""
        if self._heavy is None:
            counters = self.counters.stored
            found = self._above_noise(counters, self.table, total_weight, self.distinct())
            self._heavy = [reading for reading in found if reading[2] > 0]
        return self._heavy

    def changes(self, before: "Dense", total_change: int, count: int) -> list[Reading]:
        """Up to `count` of the largest rises, and as many falls, from the counters' difference."""
        difference = Counters.sum([self.counters, before.counters.negated()]).stored
        pool = KeyTable.merge([self.table, before.table], add=False)
        distinct = max(self.distinct(), before.distinct())
        found = self._above_noise(difference, pool, total_change, distinct, signed=True)
        rises = [reading for reading in found if reading[2] > 0]
        return rises[:count] + found[len(rises) :][-count:]

    def _above_noise(
        self, counters: Integers, pool: KeyTable, total: int, distinct: float, signed: bool = False
    ) -> list[Reading]:
        """The pool's keys that stand out in the counters, from the largest weight down."""
        f2, limit = linear_sketch(self.spec), candidate_limit(self.spec)
        rough = f2.frequencies(counters, pool.keys)
        rows = batch.heaviest(rough, limit)
        if signed:
            rows = np.array(sorted({*rows.tolist(), *batch.heaviest(-rough, limit).tolist()}), int)
        rows = rows[np.argsort(-np.abs(rough[rows]), kind="stable")]
        weights, support, noise, _ = f2.decode(counters, pool.keys[rows])
        ordinary = (total - sum(weights)) / max(1, distinct)
        # Weights are integers: anything under a half is rounding.
        above, below = (max(noise + max(0, side), 0.5) for side in (ordinary, -ordinary))
        shown = np.flatnonzero((support > above) | (support < -below))
        rows = rows[shown]
        values = map(weights.__getitem__, shown.tolist())
        found = zip(pool.keys[rows].tolist(), pool.texts.take(rows), values, strict=True)
        return sorted(found, key=lambda reading: -reading[2])

    def overlap(self, other: "Dense") -> Overlap:
        """By inclusion and exclusion, so a figure can come out negative."""
        f0, union = distinct_counter(self.spec), self.registers.copy()
        f0.merge(union, other.registers)
        here, there, either = self.distinct(), other.distinct(), f0.estimate(union)
        return Overlap(here + there - either, either - there, either - here)

    def compare(self, other: "Dense") -> Comparison:
        a, b = self.counters.stored, other.counters.stored
        # Subtract before rounding, or a small change in large counters would be lost.
        gap = Counters.sum([self.counters, other.counters.negated()]).stored
        products = linear_sketch(self.spec).products
        joins, squares_a, squares_b = products(a, b), products(a, a), products(b, b)
        join, distance = median(joins), math.sqrt(median(products(gap, gap)))
        if not median(squares_a) or not median(squares_b):
            return Comparison(join, distance, None, None)
        # Each row is scaled by its own norms, so equal shapes agree whatever the row's error.
        norms = np.sqrt(squares_a * squares_b)
        cosine = min(1.0, max(-1.0, median(joins[norms > 0] / norms[norms > 0])))
        return Comparison(join, distance, cosine, math.sqrt(1 - cosine))


def _registers(keys: Words, f0: DistinctCounter) -> State:
    f0.add(state := f0.empty(), keys)
    return state


def _counted(
    f2: LinearSketch, parts: list[Counters], keys: batch.HashedKeys, weights: Integers
) -> Counters:
    """The sum of the parts, with the keys added."""
    if len(parts) == 1 and not len(weights):
        return parts[0]
    bound = sum(part.bound for part in parts) + integers.mass(weights)
    if bound <= INT64_MAX:
        total = integers.add_up([part.low for part in parts], f2.shape, bound)
        if len(weights):
            f2.add(total, keys.by(f2.hashed), weights.astype(np.int64, copy=False))
        return Counters(total)
    # The map is linear, so it can take the weights 32 bits at a time.
    total = Counters.sum(parts).stored.astype(object) if parts else np.zeros(f2.shape, object)
    signs, magnitudes = np.sign(weights).astype(np.int64), np.abs(weights.astype(object))
    for shift in range(0, integers.peak(weights).bit_length(), 32):
        part = np.zeros(f2.shape, np.int64)
        f2.add(part, keys.by(f2.hashed), signs * (magnitudes >> shift & 2**32 - 1).astype(np.int64))
        total += part.astype(object) << shift
    return Counters(total)
