"""What goes into the extraction of events, and what comes out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from momentd.common.lazy_keys import Joined

NO_TIME = -(2**63)
"""Stands in a column of times for an event or record without a readable one."""

SKIP_REASONS = ("malformed", "too_large", "tombstone", "missing_key", "bad_weight", "filtered")

Headers = Sequence[tuple[str, bytes | None]]


@dataclass(slots=True)
class Records:
    """A batch of one topic's records, as parallel columns.

    `keys` and `headers` are None when the extractor does not need them or a file has none.
    Timestamps are epoch milliseconds, or NO_TIME.
    """

    values: Sequence[bytes | None]
    timestamps: NDArray[np.int64]
    partitions: NDArray[np.int64]
    keys: Sequence[bytes | None] | None = None
    headers: list[Headers | None] | None = None


class Place(NamedTuple):
    """Where a record is in its topic."""

    partition: int
    offset: int

    def __str__(self) -> str:
        return f"partition {self.partition} offset {self.offset}"


@dataclass(slots=True)
class Column:
    """The events of a batch that one sketch counts, and how many it skipped, by reason.

    `weights` is None when every weight is 1. Times are epoch milliseconds, or NO_TIME.
    Under `group_by`, event i belongs to the group `group_names[groups[i]]`.
    Under `spread`, that column holds the fingerprint of each event's spread value.
    """

    fingerprints: NDArray[np.uint64]
    keys: Joined
    weights: NDArray[np.int64] | None
    times: NDArray[np.int64]
    groups: NDArray[np.int64] | None = None
    group_names: Sequence[bytes] = ()
    skipped: dict[str, int] = field(default_factory=dict)
    spread: NDArray[np.uint64] | None = None

    @staticmethod
    def join(parts: "Sequence[Column]") -> "Column":
        """Columns of one sketch, one after another."""
        if len(parts) == 1:
            return parts[0]
        weights = [part.weights for part in parts if part.weights is not None]
        spread = [part.spread for part in parts if part.spread is not None]
        groups, numbers, skipped = [], dict[bytes, int](), Counter[str]()
        for part in parts:
            skipped.update(part.skipped)
            if part.groups is not None:
                renumbered = [numbers.setdefault(name, len(numbers)) for name in part.group_names]
                groups.append(np.array(renumbered, np.int64)[part.groups])
        return Column(
            np.concatenate([part.fingerprints for part in parts]),
            Joined.join([part.keys for part in parts]),
            np.concatenate(weights) if weights else None,
            np.concatenate([part.times for part in parts]),
            np.concatenate(groups) if groups else None,
            list(numbers),
            dict(skipped),
            np.concatenate(spread) if spread else None,
        )


@dataclass(frozen=True, slots=True)
class Problem:
    """Why an event of the record at `index` in its batch was skipped.

    `detail` and `fields` (the names that the event did have) never hold a field's value.
    `unknown_field` says that a filter let nothing pass, and tests a field that no event had.
    """

    index: int
    sketch: str
    reason: str
    detail: str
    fields: tuple[str, ...] = ()
    unknown_field: bool = False


@dataclass(slots=True)
class Extraction:
    """Each sketch's columns, and an example for each sketch and reason of what was skipped.

    A sketch may have several columns for one batch, in no particular order. `by_python` counts
    the records that the Python engine read, by the setting or cause that sent them there.
    """

    columns: list[tuple[str, Column]]
    problems: list[Problem]
    by_python: dict[str, int] = field(default_factory=dict)


class Unavailable(Exception):
    """Something that decoding needs is out of reach. Offer the same records again later."""
