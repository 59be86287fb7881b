"""Everything that a sketch holds, as one immutable value, and the two ways to make a new one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from momentd.common.lazy_keys import LazyKeys, Packed, Positions
from momentd.sketches import batch, candidates, integers, texts
from momentd.sketches.dense import Dense
from momentd.sketches.exact import Exact
from momentd.sketches.hashing import Words
from momentd.sketches.integers import Integers
from momentd.sketches.spec import EXACT_LIMIT, Spec, candidate_limit, exact_text_room
from momentd.sketches.spread import PairSample
from momentd.sketches.table import EMPTY, KeyTable

_NO_KEYS, _NO_PAIRS = Exact(EMPTY), PairSample(EMPTY)


class Contents(NamedTuple):
    """`events` and `unsigned` are what is certain, and estimates are held to them.

    `events` is a limit on the distinct keys and pairs, normally the number of events, or None if
    none is known. `unsigned` says that no key's weight is negative.
    """

    spec: Spec
    total_weight: int = 0
    form: Exact | Dense = _NO_KEYS
    pairs: PairSample = _NO_PAIRS
    events: int | None = 0
    unsigned: bool = True

    def as_dense(self) -> Dense:
        form = self.form
        return form if isinstance(form, Dense) else Dense.of(self.spec, form.table)


def summed(spec: Spec, parts: Sequence[Contents]) -> Contents:
    total, unsigned = 0, True
    events: int | None = 0
    dense, exact = [], []
    for part in parts:
        total += part.total_weight
        events = None if events is None or part.events is None else events + part.events
        unsigned &= part.unsigned
        if isinstance(part.form, Dense):
            dense.append(part.form)
        else:
            exact.append(part.form.table)
    pairs = _NO_PAIRS
    if spec.spread:
        tables = [part.pairs.table for part in parts]
        pairs = PairSample.sum(tables if spec.top_keys else [t.without_texts() for t in tables])
    return Contents(spec, total, _form(spec, exact, dense), pairs, events, unsigned)


def updated(
    old: Contents,
    events: batch.Batch,
    weights: Integers | None,
    keys: Sequence[bytes] | None,
    spread: Words | None,
) -> Contents:
    """With a batch of at most `batch.MAX_BATCH` events added."""
    spec, form, pairs, fingerprints = old.spec, old.form, old.pairs, events.fingerprints
    sums, total = events.tally(None if weights is None else integers.summable(weights))

    def read(positions: Positions, known: KeyTable = EMPTY) -> Packed:
        """The text of the events at some positions, unless `known` has it already."""
        if keys is None or not spec.top_keys:
            return Packed.blank(len(positions))
        # Packed text is quicker to copy again than to look up.
        if isinstance(keys, LazyKeys) or not known.texts.text:
            return texts.read(keys, positions, fingerprints)
        rows = known.rows_of(fingerprints[positions])
        wanted = (rows < 0) | (known.texts.lengths()[rows] == 0)
        return texts.read(keys, positions[wanted], fingerprints).placed(wanted)

    if isinstance(form, Exact) and len(events.keys) <= EXACT_LIMIT:
        # The copy lets go of the batch's larger array.
        added = KeyTable(events.keys.copy(), integers.narrow(sums), read(events.first, form.table))
        form = _form(spec, [form.table, added], [])
    else:
        parts = [old.as_dense()] if form is not _NO_KEYS else []
        # Earlier counts can tell more nominees apart than the batch alone.
        count = candidates.usual_count(spec) + candidate_limit(spec) * len(parts)
        rows, drawn = candidates.nominate(spec, events.keys, sums, count)
        known = parts[0].table if parts else EMPTY
        nominees = KeyTable(events.keys[rows], drawn, read(events.first[rows], known))
        form = Dense.sum(spec, parts, events.hashed, sums, nominees)
    if spread is not None:
        hashes, rows = pairs.admit(fingerprints, spread)
        added = KeyTable(hashes, fingerprints[rows].view(np.int64), read(rows))
        pairs = PairSample.sum([pairs.table, added])
    seen = None if old.events is None else old.events + len(fingerprints)
    unsigned = old.unsigned and (weights is None or integers.extent(weights)[0] >= 0)
    return Contents(spec, old.total_weight + total, form, pairs, seen, unsigned)


def _form(spec: Spec, exact: list[KeyTable], dense: list[Dense]) -> Exact | Dense:
    table = KeyTable.merge(exact, add=True)
    if dense or len(table.keys) > EXACT_LIMIT:
        return Dense.of(spec, table, dense)
    return fitted(spec, table)


def fitted(spec: Spec, table: KeyTable) -> Exact:
    """The exact form, with no more text than the spec allows."""
    if not spec.top_keys:
        table = table.without_texts()
    elif len(table.texts.text) > exact_text_room(spec):
        table = texts.crowded(table, candidate_limit(spec))
    return Exact(table) if len(table.keys) else _NO_KEYS
