"""Events that wait to be counted. Sketches of one topic share many of their columns."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from momentd.common.lazy_keys import Joined, Packed, Positions
from momentd.sketches.hashing import Words
from momentd.sketches.integers import Integers

T = TypeVar("T")

Codes = NDArray[np.unsignedinteger[Any]]


class Rows(NamedTuple):
    """Events with the code of each one's cell, or one code for them all."""

    fingerprints: Words
    keys: Joined
    codes: int | Codes
    weights: Integers | None
    spread: Words | None

    @property
    def placement(self) -> Hashable:
        """Equal for rows that put the very same keys into the same cells."""
        codes = self.codes
        return id(self.fingerprints), codes if isinstance(codes, int) else codes.tobytes()


def held_bytes(held: Iterable[Rows]) -> int:
    """What is shared counts once."""
    sizes = {}
    for rows in held:
        for part in rows.keys.parts:
            sizes[id(part)] = len(part.text) + part.ends.nbytes
        for array in rows:
            if isinstance(array, np.ndarray):
                sizes[id(array)] = array.nbytes
    return sum(sizes.values())


class Joiner:
    """Puts rows one after another, and finds their cells. What sketches share is done once."""

    def __init__(self) -> None:
        # The pieces are kept too, since another object could otherwise take their ids.
        self._joined: dict[tuple[int, ...], tuple[object, object]] = {}
        self._codes: Codes = np.empty(0, np.uint8)
        self._cells: list[tuple[int, Positions | None]] = []

    def join(self, runs: Sequence[Rows]) -> Rows:
        if len(runs) == 1:
            return runs[0]
        fingerprints, keys, codes, weights, spread = zip(*runs, strict=True)
        is_one_cell = all(isinstance(code, int) for code in codes) and len(set(codes)) == 1
        return Rows(
            np.concatenate(fingerprints),
            Joined.join(keys, partial(self._once, Packed.join)),
            codes[0] if is_one_cell else np.concatenate(list(map(_each, codes, fingerprints))),
            self.column(weights),
            self.column(spread),
        )

    def column(self, pieces: Sequence[NDArray[Any] | None]) -> NDArray[Any] | None:
        if pieces[0] is None or len(pieces) == 1:
            return pieces[0]
        return cast(NDArray[Any], self._once(np.concatenate, cast(Any, pieces)))

    def cells(self, codes: int | Codes) -> list[tuple[int, Positions | None]]:
        """Each cell's code and rows. None stands for all of them."""
        if isinstance(codes, int):
            return [(codes, None)]
        if not np.array_equal(codes, self._codes):
            order = codes.argsort(kind="stable")  # By radix, in linear time, for up to 16 bits.
            ordered = codes.take(order)
            starts = np.flatnonzero(ordered[1:] != ordered[:-1]) + 1
            present = ordered[[0, *starts]].tolist()
            self._codes = codes
            self._cells = list(zip(present, np.split(order, starts), strict=True))
        return self._cells

    def _once(self, join: Callable[[Sequence[T]], T], pieces: Sequence[T]) -> T:
        ids = tuple(map(id, pieces))
        if ids not in self._joined:
            self._joined[ids] = join(pieces), pieces
        return cast(T, self._joined[ids][0])


def _each(codes: int | Codes, events: Words) -> Codes:
    if isinstance(codes, int):
        return np.full(len(events), codes, np.min_scalar_type(codes))
    return codes
