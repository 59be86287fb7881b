"""The public sketch, which starts exact and turns dense."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from momentd.common.lazy_keys import Picked
from momentd.sketches import batch, codec, hashing, integers
from momentd.sketches.contents import Contents, summed, updated
from momentd.sketches.dense import Dense
from momentd.sketches.exact import Exact
from momentd.sketches.hashing import Key
from momentd.sketches.results import Comparison, Estimate, Overlap, Reading
from momentd.sketches.spec import OBJECT_BYTES, Spec, require_compatible

T = TypeVar("T")


class Sketch:
    """A summary, in bounded memory, of a stream of keys with signed integer weights.

    Up to 2,048 distinct keys every answer is exact, and spreads are up to 8,192 distinct pairs.
    The F0, F1, F2 and spread state does not depend on the order of updates, nor on how they were
    split between sketches that are later merged.

    Only `add`, `update`, `update_hashed` and `merge` change a sketch. Any number of threads may
    read one while none of those runs on it.
    """

    __slots__ = ("_contents", "_nbytes")

    def __init__(self, spec: Spec) -> None:
        self._contents = Contents(spec)
        self._nbytes: int | None = None

    @staticmethod
    def _of(contents: Contents) -> "Sketch":
        sketch = Sketch.__new__(Sketch)
        sketch._contents, sketch._nbytes = contents, None
        return sketch

    def __repr__(self) -> str:
        form = "exact" if self.is_exact else "dense"
        return f"<Sketch, {form}, total weight {self.total_weight}>"

    @property
    def spec(self) -> Spec:
        return self._contents.spec

    @property
    def is_exact(self) -> bool:
        """Whether the sketch still holds every key's weight, and under `spread` every pair."""
        return isinstance(self._contents.form, Exact) and self._contents.pairs.is_exact

    @property
    def total_weight(self) -> int:
        """F1, which is always exact."""
        return self._contents.total_weight

    @property
    def nbytes(self) -> int:
        """The memory held now; at most `spec.max_nbytes`."""
        if self._nbytes is None:
            held = self._contents
            self._nbytes = OBJECT_BYTES + held.form.nbytes + held.pairs.table.nbytes
        return self._nbytes

    def add(self, key: Key, weight: int = 1, spread: Key | None = None) -> None:
        """Count one key. For many, `update` is far quicker."""
        self.update([key], [weight], None if spread is None else [spread])

    def update(
        self,
        keys: Iterable[Key],
        weights: Iterable[int] | None = None,
        spread: Iterable[Key] | None = None,
    ) -> None:
        """Count keys, each with its signed 64-bit weight or else 1. Bad input changes nothing.

        Under a spec with `spread`, each key comes with a value.
        """
        names, seed = hashing.key_texts(keys), self.spec.seed
        self.update_hashed(
            hashing.fingerprints(names, seed),
            None if weights is None else integers.as_weights(weights),
            names,
            None if spread is None else hashing.fingerprints(spread, seed),
        )

    def update_hashed(
        self,
        fingerprints: NDArray[np.uint64],
        weights: NDArray[np.int64] | None = None,
        keys: Sequence[bytes] | None = None,
        spread: NDArray[np.uint64] | None = None,
    ) -> None:
        """Count keys, and their spread values, by their fingerprints under this sketch's seed.

        `keys` gives their text, and is indexed only for keys whose text may be kept.
        """
        fingerprints = hashing.as_words(fingerprints, "fingerprints")
        count = len(fingerprints)
        if weights is not None:
            weights = integers.as_weights(weights)
            if weights.shape != (count,):
                raise ValueError(f"{count} keys need {count} weights, not {weights.shape}")
        if keys is not None and len(keys) != count:
            raise ValueError(f"{count} fingerprints need {count} keys, not {len(keys)}")
        if (spread is not None) != self.spec.spread:
            raise ValueError("give spread values if the spec has spread=True, and only then")
        if spread is not None and len(spread := hashing.as_words(spread, "spread")) != count:
            raise ValueError(f"{count} keys need {count} spread values, not {len(spread)}")
        update_together([self], fingerprints, [weights], keys, [spread])

    @staticmethod
    def sum(sketches: "Iterable[Sketch]") -> "Sketch":
        """A new sketch of all the streams together, with the spec of the first.

        Top-key candidates are pooled and then ranked on the whole sum.
        """
        parts = [sketch._contents for sketch in sketches]
        if not parts:
            raise ValueError("cannot sum no sketches")
        spec = parts[0].spec
        for part in parts:
            if part.spec is not spec:
                require_compatible(spec, part.spec)
        return Sketch._of(summed(spec, parts))

    def merge(self, other: "Sketch") -> None:
        """Add the other sketch's stream to this one."""
        self._contents, self._nbytes = Sketch.sum([self, other])._contents, None

    def copy(self) -> "Sketch":
        return Sketch._of(self._contents)

    def with_spec(self, spec: Spec) -> "Sketch":
        """A copy under a spec that has no `differences`, such as one with other `top_keys`."""
        return Sketch.sum([Sketch(spec), self])

    def knowing(self, events: int, unsigned: bool) -> "Sketch":
        """A copy that is known to have seen at most `events`, and perhaps no negative weight."""
        held = self._contents
        events = events if held.events is None else min(events, held.events)
        return Sketch._of(Contents(*held[:4], events, unsigned or held.unsigned))

    def distinct(self) -> Estimate:
        """F0: how many keys were seen, whatever their weights."""
        spec, _, form, pairs, _, _ = self._contents
        if isinstance(form, Exact):
            return Estimate.exactly(len(form.table.keys))
        value = form.distinct()
        estimate = Estimate.within(value, spec.distinct.epsilon)
        if spec.distinct.algorithm == "trailing_zeros":
            estimate = Estimate(value, value / 3, value * 3)
        most = len(pairs.table.keys) if spec.spread and pairs.is_exact else self._most_events()
        return estimate.clamped(0, most)

    def second_moment(self) -> Estimate:
        """F2: the sum over keys of their weight squared."""
        spec, total, form, _, _, unsigned = self._contents
        if isinstance(form, Exact):
            return Estimate.exactly(form.second_moment())
        estimate = Estimate.within(form.second_moment(), spec.f2.epsilon)
        return estimate.clamped(abs(total), total**2 if unsigned else math.inf)

    def frequency(self, key: Key) -> int | float:
        """One key's weight. Once dense, the error is in proportion to √F2, not to the weight."""
        return self._contents.form.frequency(hashing.fingerprint(key, self.spec.seed))

    def estimate_frequency(self, key: Key) -> Estimate:
        """One key's weight with bounds, and without the noise of the heaviest keys."""
        return self.estimate_frequency_hashed(hashing.fingerprint(key, self.spec.seed))

    def estimate_frequency_hashed(self, fingerprint: int) -> Estimate:
        _, total, form, _, _, unsigned = self._contents
        if isinstance(form, Exact):
            return Estimate.exactly(form.frequency(fingerprint))
        estimate = form.estimate_frequency(fingerprint, total)
        return estimate.clamped(0, total) if unsigned else estimate

    def top(self) -> list[tuple[bytes, int | float]]:
        """Of the `spec.top_keys` heaviest keys, those that are positive and stand above the noise.

        The heaviest comes first. A key whose text was never given is left out.
        """
        return self._named(self._heaviest(self.spec.top_keys)) if self.spec.top_keys else []

    def max_frequency(self) -> int | float | None:
        """F∞: the weight of the heaviest key, if one is positive and stands above the noise."""
        if isinstance(form := self._contents.form, Exact):
            return max(0, integers.extent(form.table.values)[1]) or None
        heaviest = self._heaviest(1)
        return heaviest[0][2] if heaviest else None

    def _heaviest(self, count: int) -> list[Reading]:
        _, total, form, _, _, unsigned = self._contents
        if isinstance(form, Exact):
            return form.heaviest(count)
        most = total if unsigned else math.inf
        return [(key, text, min(w, most)) for key, text, w in form.heaviest(total)[:count]]

    def effective_keys(self) -> float | None:
        """F1² / F2: 1 when one key has all the weight, F0 when all are equal. None if F2 is 0."""
        f2 = self.second_moment().value
        return min(self.total_weight**2 / f2, float(self.distinct().value)) if f2 else None

    def frequency_variance(self) -> float | None:
        """F2/F0 − (F1/F0)², not below 0. None without keys."""
        f0, f1 = self.distinct().value, self.total_weight
        return max(0.0, (self.second_moment().value * f0 - f1**2) / f0**2) if f0 else None

    def distinct_pairs(self) -> Estimate | None:
        """How many distinct pairs of a key and a spread value were seen. None without `spread`."""
        if not self.spec.spread:
            return None
        pairs, keys = self._contents.pairs, self.distinct()
        value, lower, upper = pairs.distinct(self.spec.distinct.delta)
        # Every key has a pair.
        estimate = Estimate(max(value, keys.value), lower, max(upper, keys.value))
        return estimate.clamped(len(pairs.table.keys), self._most_events())

    def spread(self, key: Key) -> Estimate | None:
        """How many distinct values one key was seen with. None without `spread`."""
        return self.spread_hashed(hashing.fingerprint(key, self.spec.seed))

    def spread_hashed(self, fingerprint: int) -> Estimate | None:
        if not self.spec.spread:
            return None
        estimate = self._contents.pairs.spread(fingerprint, self.spec.distinct.delta)
        return estimate.clamped(0, self._most_events())

    def top_spreads(self) -> list[tuple[bytes, Estimate]]:
        """Of the `spec.top_keys` keys with the most values, those that stand above the noise."""
        if not self.spec.spread:
            return []
        found = self._contents.pairs.widest(self.spec.top_keys, self.spec.distinct.delta)
        most = self._most_events()
        return [(text, spread.clamped(0, most)) for text, spread in self._named(found)]

    def compare(self, other: "Sketch") -> Comparison:
        """Join size, distance and similarity; exact if both sketches are."""
        if exact := self._both_exact(other):
            return exact[0].compare(exact[1])
        return self._contents.as_dense().compare(other._contents.as_dense())

    def changes(self, before: "Sketch") -> list[tuple[bytes, int | float]]:
        """Up to `spec.top_keys` keys that gained the most weight, and as many that lost the most.

        They run from the largest rise to the largest fall, and all stand above the noise.
        """
        exact, count = self._both_exact(before), self.spec.top_keys
        if not count:
            return []
        if exact:
            return self._named(exact[0].changes(exact[1], count))
        now, then = self._contents.as_dense(), before._contents.as_dense()
        return self._named(now.changes(then, self.total_weight - before.total_weight, count))

    def overlap(self, other: "Sketch") -> Overlap:
        """How many keys both sketches have seen, and how many only one; exact if both are."""
        if exact := self._both_exact(other):
            return exact[0].overlap(exact[1])
        here, there = self.distinct().value, other.distinct().value
        if not here or not there:
            return Overlap(0, here, there)
        found = self._contents.as_dense().overlap(other._contents.as_dense())
        limits = min(here, there), here, there
        return Overlap(*(min(max(0, n), most) for n, most in zip(found, limits, strict=True)))

    def _both_exact(self, other: "Sketch") -> tuple[Exact, Exact] | None:
        require_compatible(self.spec, other.spec, merging=False)
        ours, theirs = self._contents.form, other._contents.form
        return None if isinstance(ours, Dense) or isinstance(theirs, Dense) else (ours, theirs)

    def _most_events(self) -> float:
        return math.inf if self._contents.events is None else self._contents.events

    def _named(self, found: Sequence[tuple[int, bytes, T]]) -> list[tuple[bytes, T]]:
        """Empty text stands for unknown text, except for the key that is empty."""
        empty = hashing.fingerprint(b"", self.spec.seed)
        return [(text, figure) for key, text, figure in found if text or key == empty]

    def to_bytes(self) -> bytes:
        """The sketch, seed and key text included, in a versioned and portable format."""
        return codec.encode(self._contents)

    def supplement(self) -> bytes:
        """What `to_bytes` has no place for: the number of events, and the spare candidates."""
        return codec.encode_supplement(self._contents)

    @staticmethod
    def from_bytes(data: bytes) -> "Sketch":
        """The inverse of `to_bytes`. Raises ValueError if the data is damaged."""
        return Sketch._of(codec.decode(data))

    def with_supplement(self, data: bytes) -> "Sketch":
        """A copy that has its `supplement` back. Raises ValueError if the data is damaged."""
        return Sketch._of(codec.decode_supplement(self._contents, data))

    def digest(self) -> str:
        """A hash of the F0, F1, F2 and spread state: equal for equal streams, however split."""
        return codec.digest(self._contents)


def as_stored(sketch: Sketch) -> Sketch:
    """The sketch as it would come back from storage, at a fraction of the cost."""
    return Sketch._of(codec.as_stored(sketch._contents))


def update_together(
    sketches: Sequence[Sketch],
    fingerprints: NDArray[np.uint64],
    weights: Sequence[NDArray[np.int64] | None],
    keys: Sequence[bytes] | None,
    spreads: Sequence[NDArray[np.uint64] | None],
) -> None:
    """As `update_hashed`, unchecked, for sketches that each weigh the same keys in their own way.

    Equal keys are found, and hashed, once for them all.
    """
    contents, count = [sketch._contents for sketch in sketches], len(fingerprints)
    for start in range(0, count, batch.MAX_BATCH):
        part = slice(start, start + batch.MAX_BATCH)
        events = batch.Batch(fingerprints[part])
        texts = Picked(keys, np.arange(*part.indices(count))) if keys and start else keys
        contents = [
            updated(
                old,
                events,
                None if weighed is None else weighed[part],
                texts,
                None if spread is None else spread[part],
            )
            for old, weighed, spread in zip(contents, weights, spreads, strict=True)
        ]
    for sketch, new in zip(sketches, contents, strict=True):
        sketch._contents, sketch._nbytes = new, None
