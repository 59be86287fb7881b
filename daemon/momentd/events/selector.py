"""What one sketch takes from a table of events, and why it skips the rest."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from momentd.common.fingerprints import hash_texts
from momentd.common.lazy_keys import Joined, Packed
from momentd.events.columns import Column
from momentd.events.fields.conditions import Compare, Inside, conditions, matching
from momentd.events.fields.expression import expression_fields, parse_expression
from momentd.events.fields.keys import key_texts
from momentd.events.fields.names import of_record
from momentd.events.fields.table import COUNTED, OUTCOMES, Table
from momentd.events.fields.values import lengths
from momentd.events.fields.weights import combine, evaluate
from momentd.events.formats.base import MAX_KEY_BYTES
from momentd.events.spec import Selection, Weight, Where


@dataclass(slots=True)
class Verdict:
    """For every row of a table: its outcome, and what it adds to the sketch if it is counted."""

    outcomes: NDArray[np.uint8]
    keys: list[bytes]
    key_lengths: NDArray[np.int64]
    groups: list[bytes] | None = None
    spread: list[bytes] | None = None
    weights: NDArray[np.int64] | None = None

    def skip(self, rows: NDArray[np.bool_], reason: str) -> None:
        """Skip the rows for this reason, unless they are skipped already."""
        if np.count_nonzero(rows):
            self.outcomes[rows & (self.outcomes == COUNTED)] = OUTCOMES[reason]

    def column(self, times: NDArray[np.int64], seed: int) -> Column:
        """The counted rows."""
        keys, groups, spread, weights = self.keys, self.groups, self.spread, self.weights
        sizes, skipped = self.key_lengths, {}
        if np.count_nonzero(self.outcomes):
            counts = np.bincount(self.outcomes, minlength=len(OUTCOMES) + 1).tolist()
            skipped = {reason: counts[code] for reason, code in OUTCOMES.items() if counts[code]}
            counted = self.outcomes == COUNTED
            keys = list(compress(keys, counted.tobytes()))
            groups = None if groups is None else list(compress(groups, counted.tobytes()))
            spread = None if spread is None else list(compress(spread, counted.tobytes()))
            weights = None if weights is None else weights[counted]
            times, sizes = times[counted], sizes[counted]
        packed = Joined([Packed.of(keys, sizes)])
        column = Column(hash_texts(keys, seed), packed, weights, times, skipped=skipped)
        if spread is not None:
            column.spread = hash_texts(spread, seed)
        if groups is not None:
            numbers = {name: number for number, name in enumerate(dict.fromkeys(groups))}
            column.groups = np.fromiter(map(numbers.__getitem__, groups), np.int64, len(groups))
            column.group_names = list(numbers)
        return column


class Selector:
    """A Selection with its conditions and its weight expression parsed."""

    def __init__(self, name: str, selection: Selection, topic_where: Where) -> None:
        weight = selection.weight or Weight()
        self.name = name
        self.selection = selection
        self.key = selection.key
        self.group_by = selection.group_by
        self.spread = selection.spread
        self.parts = (*self.key, *filter(None, [self.group_by]), *self.spread)
        self.where = conditions(topic_where) + conditions(selection.where)
        self.steps = None if selection.weight is None else parse_expression(weight.value)
        self.default = weight.default
        self.plus = None if weight.plus is None else conditions(weight.plus)
        self.minus = None if weight.minus is None else conditions(weight.minus)
        self.weight_fields = expression_fields(weight.value)
        self.tests = (*self.where, *(self.plus or ()), *(self.minus or ()))
        # Without one of these an event fails a test, whereas `ne`, for one, passes without it.
        self.required_fields = [test.field for test in self.tests if not test.holds(None)]
        self.fields = [
            *(part.field for part in self.parts),
            *(test.field for test in self.tests),
            *self.weight_fields,
        ]
        self.converted = [
            *(part.field for part in self.parts if part.is_address or part.lower),
            *(test.field for test in self.tests if isinstance(test, Compare | Inside)),
            *self.weight_fields,
        ]
        self.per_record = all(map(of_record, self.fields))
        self.counts_values = any(part.field == "$value" for part in self.parts)

    def empty_column(self, skipped: dict[str, int]) -> Column:
        """This sketch's column when it has counted nothing."""
        none = np.empty(0, np.int64)
        verdict = Verdict(np.empty(0, np.uint8), [], none)
        verdict.groups = None if self.group_by is None else []
        verdict.spread = [] if self.spread else None
        verdict.weights = None if self.steps is None else none
        return replace(verdict.column(none, seed=0), skipped=skipped)

    def judge(self, table: Table) -> Verdict:
        """Apply the rules. Their order here is the precedence of the reasons for skipping."""
        columns, count = table.columns, len(table)
        keys, missing = key_texts(self.key, table)
        verdict = Verdict(table.outcomes.copy(), keys, lengths(keys))
        longest = verdict.key_lengths
        missing |= longest == 0
        if self.group_by is not None:
            verdict.groups, lacking = key_texts([self.group_by], table)
            missing, longest = missing | lacking, np.maximum(longest, lengths(verdict.groups))
        if self.spread:
            verdict.spread, lacking = key_texts(self.spread, table)
            missing, longest = missing | lacking, np.maximum(longest, lengths(verdict.spread))
        if self.counts_values:
            verdict.skip(np.array([v is None for v in columns["$value"]], np.bool_), "tombstone")
        if self.where:
            verdict.skip(~matching(self.where, table), "filtered")
        negative = self._negative(table, verdict)
        verdict.skip(missing, "missing_key")
        verdict.skip(longest > MAX_KEY_BYTES, "too_large")
        if self.steps is not None:
            verdict.weights, bad = evaluate(self.steps, self.default, columns, count)
            if negative is not None:
                verdict.weights = combine("*", verdict.weights, np.where(negative, -1, 1), bad)
            verdict.skip(bad, "bad_weight")
        return verdict

    def _negative(self, table: Table, verdict: Verdict) -> NDArray[np.bool_] | None:
        plus, minus = (
            None if side is None else matching(side, table) for side in (self.plus, self.minus)
        )
        if plus is None:
            return minus
        if minus is None:
            return ~plus
        verdict.skip(~(plus | minus), "filtered")
        return minus


Part = tuple[Selector, Column, dict[str, int]]
"""A sketch's column, and for each reason in its `skipped` the index of the first such record."""
