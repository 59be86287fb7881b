"""The F2 algorithms. Each is a linear map from key weights to rows of counters.

The maps preserve dot products in expectation. An algorithm holds hash functions only, and is
shared by all sketches with its seed and size. It reads counters of any width.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from momentd import engine
from momentd.sketches.hashing import Cubics, Words, blocks
from momentd.sketches.integers import Integers
from momentd.sketches.sizing import Shape
from momentd.sketches.spec import Spec

Floats = NDArray[np.float64]

_LANES = 16


class Decoded(NamedTuple):
    """The estimates of some keys, each made after the heavier ones were subtracted."""

    frequencies: Sequence[float]
    support: Floats
    """For each key, a weight that nearly all of its counters confirm, or 0."""
    noise: float
    """How much support the rest of the stream could lend to an absent key."""
    rest: float
    """The F2 of the rest of the stream."""


class LinearSketch(Protocol):
    shape: tuple[int, int]

    def hashed(self, keys: Words) -> NDArray[Any]:
        """Keys in the form that `add` takes. It does not depend on their weights."""

    def add(self, counters: Integers, keys: NDArray[Any], weights: NDArray[np.int64]) -> None:
        """Update in place. The caller has ruled out overflow."""

    def products(self, a: Integers, b: Integers) -> Floats:
        """Each row's estimate of Σ f_i g_i."""

    def frequencies(self, counters: Integers, keys: Words) -> Integers | Floats:
        """The estimated weight of each key."""

    def decode(self, counters: Integers, keys: Words) -> Decoded:
        """Better estimates for a few keys, given heaviest first, by successive cancellation.

        Each key's estimate is subtracted from a copy of the counters before the next is read.
        """


def _decode_limit(width: int) -> int:
    """Subtracting more keys than this would remove noise too, and so understate it."""
    return max(1, width // 32)


def median(rows: Floats) -> float:
    middle: float = sorted(rows.tolist())[len(rows) // 2]
    return middle


def _row_products(a: NDArray[Any], b: NDArray[Any]) -> Floats:
    """Of rows whose length is a power of two. Floats are added in a fixed order, so that every
    engine and processor rounds alike: product i goes to lane i mod 16, then lane follows lane."""
    if engine.native is not None and a.dtype.kind == b.dtype.kind == "i":
        found = np.empty(len(a))
        engine.native.row_products(a, None if b is a else b, found)
        return found
    products = a.astype(np.float64)
    products *= products if b is a else b.astype(np.float64)
    lanes = products.reshape(len(a), -1, min(_LANES, a.shape[1])).sum(axis=1)
    totals: Floats = lanes.cumsum(axis=1)[:, -1]
    return totals


def _column_medians(readings: Integers) -> Integers:
    if len(readings) != 5:
        return np.sort(readings, axis=0)[len(readings) // 2, :]
    # The usual size, several times quicker than sorting: the least and the greatest of four
    # values cannot be the median of five, which leaves three.
    a, b, c, d, e = readings
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    medians: Integers = np.clip(e, np.minimum(low, high), np.maximum(low, high))
    return medians


class FastAms:
    """Count Sketch, also known as Fast AMS: a key adds ±weight to one counter in each row.

    A row's sum of squares estimates F2, and the median of a key's signed counters its weight.
    Charikar, Chen and Farach-Colton, "Finding frequent items in data streams", ICALP 2002.

    Cubic j of purpose `fast_ams` serves row j: its lowest bits choose the counter, and bit 60,
    when set, makes the sign negative.
    """

    def __init__(self, seed: int, rows: int, width: int) -> None:
        self.shape = (rows, width)
        self._cubics = Cubics(seed, "fast_ams", rows)
        self.cubics = self._cubics.coefficients
        self._row_starts = np.arange(rows)[:, None] * width

    def _locate(self, keys: Words) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Positions in the flattened counters, and signs, as rows × keys."""
        values = self._cubics(keys).view(np.int64)
        signs = values >> 60
        signs *= -2
        signs += 1
        values &= self.shape[1] - 1
        values += self._row_starts
        return values, signs

    def hashed(self, keys: Words) -> NDArray[np.uint32]:
        """As rows × keys: the low 31 bits of each value, and above them the bit of its sign."""
        places = np.empty((self.shape[0], len(keys)), np.uint32)
        if engine.native is not None:
            engine.native.locate_keys(self.cubics, keys, places)
            return places
        for block in blocks(len(keys), self.shape[0], 1 << 15):
            values = self._cubics(keys[block])
            places[:, block] = values & 2**31 - 1 | values >> 60 << 31
        return places

    def add(self, counters: Integers, keys: NDArray[np.uint32], weights: NDArray[np.int64]) -> None:
        if engine.native is not None:
            engine.native.add_to_counters(counters, keys, weights)
            return
        narrow = weights.astype(counters.dtype)
        for row, places in zip(counters, keys.view(np.int32), strict=True):
            signs = (places >> 31 | 1).astype(counters.dtype, copy=False)
            np.add.at(row, places & self.shape[1] - 1, signs * narrow)

    def products(self, a: Integers, b: Integers) -> Floats:
        return _row_products(a, b)

    def frequencies(self, counters: Integers, keys: Words) -> Integers:
        if engine.native is not None and not counters.dtype.hasobject:
            found = np.empty(len(keys), np.int64)
            engine.native.estimate_weights(self.cubics, counters, keys, found)
            return found
        positions, signs = self._locate(keys)
        return _column_medians(counters.take(positions) * signs)

    def decode(self, counters: Integers, keys: Words) -> Decoded:
        # A light key that shares counters with heavy ones looks heavy until they are taken out.
        rows, width = self.shape
        stretch = min(width, max(64, width // 128))
        readings, squares = self._cancel(counters, keys, _decode_limit(width), stretch)
        frequencies = list(map(int, readings[rows // 2].tolist()))
        support = np.maximum(readings[rows // 4], 0) + np.minimum(readings[~(rows // 4)], 0)
        # The upper quartile of the variance of stretches of counters, unlike the variance of them
        # all, is not swayed by a few large ones, such as those of very negative keys.
        variance = np.sort(squares)[len(squares) * 3 // 4] / stretch
        rest = median(squares.reshape(rows, -1).sum(axis=1))
        # With Gaussian noise, four rows of five pass four deviations for one key in 10¹⁷.
        return Decoded(frequencies, support, 4 * math.sqrt(variance), rest)

    def _cancel(
        self, counters: Integers, keys: Words, limit: int, stretch: int
    ) -> tuple[Floats, Floats]:
        """Each key's sorted readings, as rows × keys, and the sum of squares of each stretch of
        counters once the first `limit` keys have been subtracted."""
        rows, width = self.shape
        readings = np.empty((rows, len(keys)))
        if engine.native is not None and not counters.dtype.hasobject:
            squares = np.empty(rows * width // stretch)
            engine.native.cancel_keys(self.cubics, counters, keys, limit, readings, squares)
            return readings, squares
        flat, (positions, signs) = counters.astype(np.float64).reshape(-1), self._locate(keys)
        # Order matters only among keys that share a counter, so all others go in one step.
        taken = np.sort(positions[:, :limit], axis=None)
        shared = np.zeros(rows * width, bool)
        shared[taken[1:][taken[1:] == taken[:-1]]] = True
        in_turn = shared[positions[:, :limit]].any(axis=0)
        for step in np.flatnonzero(~in_turn), *np.flatnonzero(in_turn)[:, None]:
            places, directions = positions[:, step], signs[:, step]
            readings[:, step] = np.sort(flat[places] * directions, axis=0)
            flat[places] -= directions * readings[rows // 2, step]
        readings[:, limit:] = np.sort(flat[positions[:, limit:]] * signs[:, limit:], axis=0)
        stretches = flat.reshape(-1, stretch)
        return readings, _row_products(stretches, stretches)


class TugOfWar:
    """The AMS sketch: Z_j = Σ s_j(i) f_i, and a row's mean of Z_j² estimates F2.

    Alon, Matias and Szegedy, "The space complexity of approximating the frequency moments", 1996.

    With one row this is `tug_of_war`, with several `median_of_means`. The bits of a cubic's value
    are independent of each other, so counter j, counted across rows, takes its sign from bit
    j mod 60 of cubic ⌊j / 60⌋ of purpose `tug_of_war`; a set bit is negative.
    """

    def __init__(self, seed: int, rows: int, width: int) -> None:
        self.shape = (rows, width)
        self._size = rows * width
        self._cubics = Cubics(seed, "tug_of_war", math.ceil(self._size / 60))

    def _signs(self, keys: Words) -> NDArray[np.int8]:
        """s_j(i), as keys × counters."""
        values = np.ascontiguousarray(self._cubics(keys).T, "<u8")
        bits = np.unpackbits(values[..., None].view(np.uint8), -1, count=60, bitorder="little")
        return 1 - 2 * bits.reshape(len(keys), -1)[:, : self._size].view(np.int8)

    def hashed(self, keys: Words) -> Words:
        return keys

    def add(self, counters: Integers, keys: Words, weights: NDArray[np.int64]) -> None:
        for block in blocks(len(keys), self._size, 1 << 20):
            sums = np.einsum("i,ij->j", weights[block], self._signs(keys[block]))
            counters += sums.reshape(self.shape)

    def products(self, a: Integers, b: Integers) -> Floats:
        left = a.astype(np.float64)
        products: Floats = np.einsum("ij,ij->i", left, left if b is a else b.astype(np.float64))
        return products / self.shape[1]

    def frequencies(self, counters: Integers, keys: Words) -> Floats:
        flat = counters.astype(np.float64).reshape(-1)
        sums = np.empty(len(keys))
        for block in blocks(len(keys), self._size, 1 << 20):
            sums[block] = np.einsum("ij,j->i", self._signs(keys[block]), flat)
        return sums / self._size

    def decode(self, counters: Integers, keys: Words) -> Decoded:
        # Every key is noise to every other, so the first round only puts them in the right order.
        frequencies, order = [0.0] * len(keys), list(range(len(keys)))
        for _ in range(2):
            residual = counters.astype(np.float64).reshape(-1)
            for rank, index in enumerate(order):
                signs = self._signs(keys[index : index + 1])[0]
                frequencies[index] = float(np.mean(signs * residual))
                if rank < _decode_limit(self._size):
                    residual -= frequencies[index] * signs
            order.sort(key=lambda index: -abs(frequencies[index]))
        # One Gaussian reading passes seven deviations for one key in 10¹².
        rest = float(np.mean(residual**2))
        return Decoded(frequencies, np.array(frequencies), 7 * math.sqrt(rest / self._size), rest)


def linear_sketch(spec: Spec) -> LinearSketch:
    return _shared(spec.seed, spec.f2.algorithm, spec.f2.shape)


@lru_cache(maxsize=64)
def _shared(seed: int, algorithm: str, shape: Shape) -> LinearSketch:
    kind = FastAms if algorithm == "fast_ams" else TugOfWar
    return kind(seed, math.prod(shape[:-1]), shape[-1])
