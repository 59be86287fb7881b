"""Sequences of key text that make an item only when asked. Few keys are ever looked at."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from momentd import engine

Positions = NDArray[np.int64]


class LazyKeys(Sequence[bytes]):
    __slots__ = ()

    @abstractmethod
    def take(self, positions: Positions) -> list[bytes]:
        """The keys at some positions, none of them negative."""

    @abstractmethod
    def gather(self, positions: Positions) -> "Packed":
        """The same keys, copied into a buffer of their own."""

    @overload
    def __getitem__(self, index: int) -> bytes: ...
    @overload
    def __getitem__(self, index: slice) -> list[bytes]: ...
    def __getitem__(self, index: int | slice) -> bytes | list[bytes]:
        found = self.take(np.array(range(len(self))[index], np.int64, ndmin=1))
        return found if isinstance(index, slice) else found[0]

    def __iter__(self) -> Iterator[bytes]:
        return iter(self[:])


def take(keys: Sequence[bytes], positions: Positions) -> list[bytes]:
    if isinstance(keys, LazyKeys):
        return keys.take(positions)
    return list(map(keys.__getitem__, positions.tolist()))


def gather(keys: Sequence[bytes], positions: Positions) -> "Packed":
    """The keys at some positions, copied into a buffer of their own."""
    return (
        keys.gather(positions) if isinstance(keys, LazyKeys) else Packed.of(take(keys, positions))
    )


class Packed(LazyKeys):
    """Keys laid end to end."""

    __slots__ = ("ends", "text")

    def __init__(self, text: bytes, ends: NDArray[np.uint64]) -> None:
        self.text = text
        self.ends = ends

    @staticmethod
    def of(keys: list[bytes], lengths: NDArray[Any] | None = None) -> "Packed":
        if lengths is None:
            lengths = np.fromiter(map(len, keys), np.uint64, len(keys))
        return Packed(b"".join(keys), lengths.cumsum(dtype=np.uint64))

    @staticmethod
    def blank(count: int) -> "Packed":
        """So many empty keys."""
        return Packed(b"", np.zeros(count, np.uint64))

    @staticmethod
    def join(parts: "Sequence[Packed]") -> "Packed":
        texts = [part.text for part in parts]
        starts = accumulate(map(len, texts), initial=0)
        ends = [part.ends + start for part, start in zip(parts, starts, strict=False)]
        return Packed(b"".join(texts), np.concatenate(ends))

    def __len__(self) -> int:
        return len(self.ends)

    def lengths(self) -> Positions:
        lengths = self.ends.astype(np.int64)
        lengths[1:] -= self.ends.view(np.int64)[:-1]
        return lengths

    def take(self, positions: Positions) -> list[bytes]:
        starts = (self.ends[positions - 1] * (positions > 0)).tolist()
        return list(map(self.text.__getitem__, map(slice, starts, self.ends[positions].tolist())))

    def gather(self, positions: Positions) -> "Packed":
        rows = np.ascontiguousarray(positions, np.int64)
        if engine.native is not None:
            return Joined([self]).gather(rows)
        stops = self.ends[rows].view(np.int64)
        lengths = stops - self.ends[rows - 1].view(np.int64) * (rows > 0)
        ends = lengths.cumsum()
        # Each byte comes from its own place plus the distance that its key moves.
        sources = np.repeat(stops - ends, lengths)
        sources += np.arange(len(sources))
        return Packed(np.frombuffer(self.text, np.uint8)[sources].tobytes(), ends.astype(np.uint64))

    def placed(self, where: NDArray[np.bool_]) -> "Packed":
        """These keys in the rows where a mask is true, and empty ones in the others."""
        return Packed(
            self.text, np.concatenate([np.zeros(1, np.uint64), self.ends])[where.cumsum()]
        )


class Joined(LazyKeys):
    """Keys of one or more parts, with bars between them. Other keys may share a part's column."""

    __slots__ = ("parts",)

    def __init__(self, parts: Sequence[Packed]) -> None:
        self.parts = parts

    def __len__(self) -> int:
        return len(self.parts[0])

    def take(self, positions: Positions) -> list[bytes]:
        return list(map(b"|".join, zip(*(p.take(positions) for p in self.parts), strict=True)))

    def gather(self, positions: Positions) -> Packed:
        if engine.native is None:
            is_whole = len(self.parts) == 1
            return self.parts[0].gather(positions) if is_whole else Packed.of(self.take(positions))
        columns = [(part.text, part.ends) for part in self.parts]
        text, ends = engine.native.gather_texts(columns, np.ascontiguousarray(positions, np.int64))
        return Packed(text, np.frombuffer(ends, np.uint64))

    @staticmethod
    def join(
        runs: "Sequence[Joined]", join: Callable[[Sequence[Packed]], Packed] = Packed.join
    ) -> "Joined":
        """Runs of keys, one after another. `join` does that for one column."""
        if len({len(run.parts) for run in runs}) > 1:
            return Joined([Packed.join([run.gather(np.arange(len(run))) for run in runs])])
        return Joined(list(map(join, zip(*(run.parts for run in runs), strict=True))))


class Picked(LazyKeys):
    """Some rows of another sequence."""

    def __init__(self, keys: Sequence[bytes], rows: Positions) -> None:
        self._keys = keys
        self._rows = rows

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, positions: Positions) -> list[bytes]:
        return take(self._keys, self._rows[positions])

    def gather(self, positions: Positions) -> Packed:
        return gather(self._keys, self._rows[positions])
