"""Rows of a 64-bit key, an integer and a text: the part of a sketch that names things."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from momentd import engine
from momentd.common.lazy_keys import Packed, Positions
from momentd.sketches import batch, integers
from momentd.sketches.hashing import Words
from momentd.sketches.integers import Integers

ROW_BYTES = 24
"""A key, a value and the end of a text."""
WIDE_VALUE_BYTES = 48
"""What a value past 64 bits takes in addition, as a Python integer."""


class KeyTable(NamedTuple):
    """Distinct keys in no particular order. A text that is not known is empty. Never written."""

    keys: Words
    values: Integers
    texts: Packed

    @staticmethod
    def merge(tables: "Sequence[KeyTable]", add: bool) -> "KeyTable":
        """Each key once, in order of first occurrence, with its longest text.

        Its values are added up, or without `add` the least is taken.
        """
        tables = [table for table in tables if len(table.keys)]
        if len(tables) <= 1:
            return tables[0] if tables else EMPTY
        if merged := merge_natively(tables, add):
            return merged
        keys = np.concatenate([table.keys for table in tables])
        values = np.concatenate([table.values for table in tables])
        texts = Packed.join([table.texts for table in tables])
        leaders, rows = batch.first_occurrences(keys), np.arange(len(keys))
        first = np.flatnonzero(leaders == rows)
        if add:
            values = integers.summable(values)
            combined = np.zeros_like(values)
            np.add.at(combined, leaders, values)
        else:
            combined = values.copy()
            np.minimum.at(combined, leaders, values)
        longest = np.zeros_like(rows)
        np.maximum.at(longest, leaders, texts.lengths() * len(rows) + rows)
        chosen = texts.gather(longest[first] % len(rows))
        return KeyTable(keys[first], integers.narrow(combined[first]), chosen)

    @property
    def nbytes(self) -> int:
        row = ROW_BYTES + WIDE_VALUE_BYTES * self.values.dtype.hasobject
        return row * len(self.keys) + len(self.texts.text)

    def take(self, rows: Positions) -> "KeyTable":
        return KeyTable(self.keys[rows], self.values[rows], self.texts.gather(rows))

    def in_key_order(self) -> "KeyTable":
        is_ordered = (self.keys[:-1] < self.keys[1:]).all()
        return self if is_ordered else self.take(self.keys.argsort())

    def without_texts(self) -> "KeyTable":
        return self._replace(texts=Packed.blank(len(self.keys))) if self.texts.text else self

    def rows_of(self, keys: Words) -> Positions:
        """Where each key is, or −1."""
        size = len(self.keys)
        rows = batch.first_occurrences(np.concatenate([self.keys, keys]))[size:]
        return np.where(rows < size, rows, -1)


def merge_natively(
    tables: Sequence[KeyTable],
    add: bool,
    pruning: tuple[Words, Integers, Sequence[int]] | None = None,
) -> KeyTable | None:
    """`KeyTable.merge`, unless the accelerator declines: very many rows, or sums past 64 bits."""
    columns = [(k, v, t.text, t.ends) for k, v, t in tables if not v.dtype.hasobject]
    if engine.native is None or len(columns) < len(tables):
        return None
    if (merged := engine.native.merge_tables(columns, add, pruning)) is None:
        return None
    keys, values, text, ends = merged
    texts = Packed(text, np.frombuffer(ends, np.uint64))
    return KeyTable(np.frombuffer(keys, np.uint64), np.frombuffer(values, np.int64), texts)


EMPTY = KeyTable(np.empty(0, np.uint64), np.empty(0, np.int64), Packed.blank(0))
