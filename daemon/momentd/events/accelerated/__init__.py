"""The Rust engine's side of extraction: runs a plan, and gives its results as columns."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from momentd.common.lazy_keys import Joined, Packed
from momentd.events.accelerated.base import Unsupported
from momentd.events.accelerated.plan import Plan
from momentd.events.columns import NO_TIME, Column, Records
from momentd.events.formats.spec import Registry
from momentd.events.selector import Part, Selector
from momentd.events.spec import Reading
from momentd.events.table import record_column

if TYPE_CHECKING:
    from momentd._native import Module, _Counted

__all__ = ["Accelerator", "Unsupported"]

REASONS = ("tombstone", "filtered", "missing_key", "bad_weight", "malformed")
"""The reasons that the Rust engine gives by itself."""


class _Arrays(NamedTuple):
    """The columns of a batch. Sketches that count the same events get the same objects."""

    texts: list[Packed]
    numbers: list[tuple[NDArray[np.uint64], list[bytes]]]
    integers: list[NDArray[np.int64]]


class Accelerator:
    """Extracts the ordinary records of a batch, and names the others."""

    def __init__(
        self,
        native: "Module",
        reading: Reading,
        selectors: Sequence[Selector],
        event_fields: Sequence[str],
        record_fields: Sequence[str],
        seed: int,
        registry: Registry | None = None,
        topic: str | None = None,
    ) -> None:
        """Raises Unsupported, which names a setting that only the Python engine knows."""
        self._native = native
        self._selectors = selectors
        self._record_fields = record_fields
        self._causes = _causes(reading, selectors)
        self.plan = Plan(reading, selectors, event_fields, record_fields, seed, registry, topic)
        try:
            self._extractor = native.Extractor(self.plan.encode())
        except ValueError as error:  # A pattern that is too large for Rust, or an older build.
            raise Unsupported(f"these settings ({error})") from None

    def extract(
        self, records: Records, stamps: NDArray[np.int64], previous: int = NO_TIME
    ) -> tuple[list[Part], NDArray[np.int64], dict[str, int]]:
        """Each sketch's part, the indices of the records left to Python, and how many by cause.

        `previous` is that of the topic's TimeReader.
        """
        format = self.plan.format
        headers: tuple[bytes | None, ...] = ()
        if format.header and records.headers and any(records.headers):
            headers = tuple(map(format.header, records.headers))
        columns = [_record_field(name, records) for name in self._record_fields]
        batch = records.values, headers, stamps.tobytes(), columns, previous
        output = self._extractor.run(*batch)
        if (
            output[0]
            and format.learn
            and (settings := format.learn(records, output[0])) is not None
        ):
            format.settings = settings
            self._extractor = self._native.Extractor(self.plan.encode())
            output = self._extractor.run(*batch)
        unusual, counts, texts, numbers, integers, counted = output
        arrays = _Arrays(
            [Packed(text, np.frombuffer(ends, np.uint64)) for text, ends in texts],
            [(np.frombuffer(each, np.uint64), names) for each, names in numbers],
            [np.frombuffer(each, np.int64) for each in integers],
        )
        parts = [_part(*each, arrays) for each in zip(self._selectors, counted, strict=True)]
        causes = {cause: n for cause, n in zip(self._causes, counts, strict=True) if n}
        return parts, np.array(unusual, np.int64), causes


def _causes(reading: Reading, selectors: Sequence[Selector]) -> list[str]:
    """Why a record was handed back, for each `Stage` of `extract.rs`."""
    return [
        "the record is large",
        "the value is compressed",
        f"the value is malformed, or is {reading.format.type} of an unusual kind",
        f"the text for parse in '{reading.parse and reading.parse.field}' is malformed or unusual",
        f"the time in '{reading.time and reading.time.label}' has an unusual form",
        *(f"a field of the sketch '{each.name}' has an unusual value" for each in selectors),
    ]


def _record_field(name: str, records: Records) -> Sequence[Any]:
    whole = {"$value": records.values, "$key": records.keys}.get(name)
    return whole or record_column(name, records, np.arange(len(records.values), dtype=np.int64))


def _part(selector: Selector, counted: "_Counted", arrays: _Arrays) -> Part:
    (parts, numbers, times, weights), counts, examples = counted
    key, group, spread = (None if at is None else arrays.numbers[at] for at in numbers)
    assert key is not None
    column = Column(
        key[0],
        Joined([arrays.texts[at] for at in parts]),
        None if weights is None else arrays.integers[weights],
        arrays.integers[times],
        None if group is None else group[0].view(np.int64),
        () if group is None else group[1],
        {reason: count for reason, count in zip(REASONS, counts, strict=True) if count},
        None if spread is None else spread[0],
    )
    return selector, column, {reason: examples[REASONS.index(reason)] for reason in column.skipped}
