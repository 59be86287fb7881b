"""Which keys a dense sketch keeps by name, in the hope that they are or become heavy.

The counters know every key's weight but not the keys. Keeping only the heaviest of each batch,
delta and pane would miss a steady key behind bursts, so the heaviest are joined by a priority
sample of the rest: each key draws a uniform number u, and those with the largest weight² / u stay.
However a stream without deletions is split, a key with a share s of its F2 then has about k·s
chances or more to be in one of the parts' samples of k, by Cauchy-Schwarz. Duffield, Lund and
Thorup, "Priority sampling for estimation of arbitrary subset sums", JACM 2007.

A candidate's value in its table is its draw. A merge keeps the least draw and reads the weight
from the summed counters, so a key that was sampled once stays for as long as it keeps growing.
"""

import numpy as np

from momentd import engine
from momentd.common.lazy_keys import Positions
from momentd.sketches import batch
from momentd.sketches.hashing import Words, mix
from momentd.sketches.integers import Counters, Integers
from momentd.sketches.second_moment import FastAms, Floats, linear_sketch
from momentd.sketches.spec import Spec, candidate_limit, candidate_room, spare_candidates
from momentd.sketches.table import KeyTable, merge_natively


def draws(keys: Words, weights: Integers) -> Integers:
    """A number from 1 to 2³⁰ for each key, which is new for each batch and yet repeatable."""
    if weights.dtype != np.int64:
        weights = np.ones(len(keys), np.int64)
    if engine.native is not None:
        drawn = np.empty(len(keys), np.int64)
        engine.native.draw(keys, weights, drawn)
        return drawn
    salt = np.dot(keys, weights.view(np.uint64))
    return (mix(keys ^ salt) >> 34).view(np.int64) + 1


def select(weights: Integers | Floats, drawn: Integers, heaviest: int, count: int) -> Positions:
    """The rows of `count` keys, in order: some of the heaviest, and a sample of the others."""
    if len(weights) <= count:
        return np.arange(len(weights))
    if engine.native is not None and weights.dtype == np.int64:
        chosen = np.empty(count, np.int64)
        engine.native.select(weights.view(np.int64), drawn, heaviest, chosen)
        return chosen
    priorities = weights.astype(np.float64) ** 2 / drawn
    priorities[batch.heaviest(weights, heaviest)] = np.inf
    return batch.heaviest(priorities, count)


def nominate(spec: Spec, keys: Words, weights: Integers, count: int) -> tuple[Positions, Integers]:
    """The rows of up to `count` nominees of a batch, and their draws."""
    drawn = draws(keys, weights)
    rows = select(weights, drawn, _heaviest(spec, count), count)
    return rows, drawn[rows]


def usual_count(spec: Spec) -> int:
    return candidate_limit(spec) + spare_candidates(spec)


def overflows(spec: Spec, pool: KeyTable, room: int) -> bool:
    return len(pool.keys) > _most_unpruned(spec) or pool.nbytes > room


def pooled(spec: Spec, tables: list[KeyTable], counters: Counters) -> KeyTable:
    """The candidates of some tables together. The accelerator prunes them on the way if it can."""
    tables = [table if spec.top_keys else table.without_texts() for table in tables]
    f2, count, most = linear_sketch(spec), usual_count(spec), _most_unpruned(spec)
    is_many = sum(len(table.keys) for table in tables) > most
    if is_many and isinstance(f2, FastAms) and counters.high is None:
        pruning = f2.cubics, counters.low, (most, _heaviest(spec, count), count)
        pool = merge_natively(tables, False, pruning)
        if pool is not None and pool.nbytes <= candidate_room(spec, counters.nbytes):
            return pool
    return KeyTable.merge(tables, add=False)


def prune(spec: Spec, pool: KeyTable, weights: Integers | Floats, room: int) -> KeyTable:
    """The usual number of candidates, or as many as fit in `room` bytes."""
    count = usual_count(spec)
    while True:
        kept = pool.take(select(weights, pool.values, _heaviest(spec, count), count))
        if kept.nbytes <= room:
            return kept
        count = len(kept.keys) * room // kept.nbytes


def storable(spec: Spec, pool: KeyTable, weights: Integers | Floats) -> Positions:
    """The rows of the few candidates that a sketch's own bytes can hold, heaviest first.

    Up to half of the places go to a sample, in proportion to the F2 that the heaviest leave out.
    """
    limit = candidate_limit(spec)
    rows = batch.heaviest(weights, limit)
    squares = weights.astype(np.float64) ** 2
    if total := squares.sum():
        sampled = min(int(limit * (1 - squares[rows].sum() / total)), limit // 2)
        if sampled > 0:
            # Squared draws make this sample go by weight, which favours keys lighter than bursts.
            rows = select(weights, pool.values**2, limit - sampled, limit)
    return rows[np.argsort(-weights[rows], kind="stable")]


def _most_unpruned(spec: Spec) -> int:
    """Some slack spares most small merges the work."""
    return usual_count(spec) + spare_candidates(spec) // 4


def _heaviest(spec: Spec, count: int) -> int:
    return min(count, max(candidate_limit(spec), count // 4))
