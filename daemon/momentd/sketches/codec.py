"""The byte format of a sketch. Checkpoints hold it, so every version must stay readable.

A sketch with `spread` has version 2, and any other version 1. Numbers are little-endian.

    header    "MDSK"  version u8  seed u64  top_keys u16
              F2 spec, F0 spec, each:  algorithm u8  epsilon f64  delta f64  counters u32
    state     form u8  total weight (integers)
              form 0, exact:  count u32  fingerprints u64[count], ascending  weights (integers)
              form 1, dense:  F2 counters (integers), row after row
                              F0 registers, u8 each (u64 for min_hash)
    names     dense only:  count u32  candidates' fingerprints u64[count], heaviest first
              count u32  fingerprints u64[count], ascending  lengths u8[count]  the texts
    pairs     version 2 only:  a table, in ascending order; see `spread`
    checksum  u64: XXH3-64, with seed 0, of all that comes before

"Integers" are a width u8, then each value in that many bytes of two's complement. The width is
the least of 1, 2, 4, 8, 16, 24 that fits all the values, with one exception: a dense sketch's
total weight has width 24 if no weight was negative and there were no more events than that total.
A table is  count u32  keys u64[count]  values (integers)  lengths u8[count]  the texts.
An algorithm is its position in `_ALGORITHMS`. What the counters mean is written in `hashing` and
beside each algorithm.

A supplement is stored apart, since readers of version 1 refuse bytes that they do not know. A
sketch without it has the same counters, but fewer candidates and perhaps wider bounds.

    events (integers), or −1 if unknown   no negative weight u8
    dense only:  a table of all candidates; see `candidates`
    checksum, as above
"""

import hashlib
import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from xxhash import xxh3_64_intdigest

from momentd.common.lazy_keys import Packed
from momentd.sketches import candidates, integers
from momentd.sketches.contents import Contents, fitted
from momentd.sketches.dense import Dense
from momentd.sketches.distinct import distinct_counter
from momentd.sketches.exact import Exact
from momentd.sketches.hashing import Words, fingerprint
from momentd.sketches.integers import Counters, Integers
from momentd.sketches.spec import (
    EXACT_LIMIT,
    PAIR_LIMIT,
    DistinctSpec,
    F2Spec,
    Spec,
    candidate_limit,
    shared_spec,
)
from momentd.sketches.spread import PairSample
from momentd.sketches.table import EMPTY, KeyTable
from momentd.sketches.texts import MAX_LENGTH

_MAGIC = b"MDSK"
_PLAIN, _WITH_SPREAD = 1, 2
_ALGORITHMS = (
    "fast_ams",
    "tug_of_war",
    "median_of_means",
    "ultraloglog",
    "hyperloglog",
    "min_hash",
    "trailing_zeros",
)
_MAX_WIDTH = 24  # Enough for 2¹²⁸ events of the largest weight.


def encode(contents: Contents) -> bytes:
    spec, total_weight, form, pairs, events, unsigned = contents
    version = _WITH_SPREAD if spec.spread else _PLAIN
    parts = [_MAGIC, struct.pack("<BQH", version, spec.seed, spec.top_keys)]
    for part in spec.f2, spec.distinct:
        code, size = _ALGORITHMS.index(part.algorithm), math.prod(part.shape)
        parts.append(struct.pack("<BddI", code, part.epsilon, part.delta, size))
    if isinstance(form, Exact):
        named = form.table.in_key_order()
        parts += _state(total_weight, Exact(named))
    else:
        parts += _state(total_weight, form, unsigned and events == total_weight)
        rows = candidates.storable(spec, form.table, form.frequencies(form.table.keys))
        parts.append(_words(form.table.keys[rows]))
        named = form.table.take(rows).in_key_order()
    lengths = named.texts.lengths()
    known = lengths > 0
    if spec.top_keys:
        known |= named.keys == np.uint64(fingerprint(b"", spec.seed))
    parts += [_words(named.keys[known]), lengths[known].astype(np.uint8).tobytes()]
    parts.append(named.texts.text)
    if spec.spread:
        parts += _table(pairs.table.in_key_order())
    return _sealed(parts)


def encode_supplement(contents: Contents) -> bytes:
    events = -1 if contents.events is None else contents.events
    parts = [_integers(np.array([events], object)), bytes([contents.unsigned])]
    return _sealed(
        parts + (_table(contents.form.table) if isinstance(contents.form, Dense) else [])
    )


def as_stored(contents: Contents) -> Contents:
    """What decoding the bytes and the supplement would give. Row order decides among equals."""
    form, pairs = contents.form, contents.pairs
    return contents._replace(
        form=Exact(form.table.in_key_order()) if isinstance(form, Exact) else form,
        pairs=PairSample(pairs.table.in_key_order()) if contents.spec.spread else pairs,
    )


def digest(contents: Contents) -> str:
    form = contents.form
    ordered = Exact(form.table.in_key_order()) if isinstance(form, Exact) else form
    parts = _state(contents.total_weight, ordered)
    if contents.spec.spread:
        parts.append(_words(np.sort(contents.pairs.table.keys)))
    return hashlib.sha256(b"".join(parts)).hexdigest()


def decode(data: bytes) -> Contents:
    if data[:4] != _MAGIC or len(data) < 13:
        raise ValueError("not a momentd sketch")
    if data[4] not in (_PLAIN, _WITH_SPREAD):
        raise ValueError(f"the sketch has format {data[4]}; this momentd reads formats 1 and 2")
    return _unsealed(data, _read)


def decode_supplement(contents: Contents, data: bytes) -> Contents:
    def read(reader: _Reader) -> Contents:
        events, form = int(reader.integers(1)[0]), contents.form
        (unsigned,) = reader.unpack("<?")
        if isinstance(form, Dense):
            pool = reader.table(2 * candidates.usual_count(form.spec), form.spec)
            _expect(np.all(pool.values > 0), "impossible draws")
            form = Dense(form.spec, form.counters, form.registers, pool)
        return contents._replace(
            form=form, events=None if events < 0 else events, unsigned=unsigned
        )

    return _unsealed(data, read)


def _sealed(parts: list[bytes]) -> bytes:
    body = b"".join(parts)
    return body + struct.pack("<Q", xxh3_64_intdigest(body))


def _unsealed(data: bytes, read: "Callable[[_Reader], Contents]") -> Contents:
    reader = _Reader(memoryview(data)[:-8])
    try:
        _expect(data[-8:] == struct.pack("<Q", xxh3_64_intdigest(reader.rest)), "wrong checksum")
        contents = read(reader)
        _expect(not reader.rest, "bytes are left over")
    except ValueError as error:
        raise ValueError(f"damaged sketch: {error}") from None
    return contents


def _state(total_weight: int, form: Exact | Dense, total_is_events: bool = False) -> list[bytes]:
    total = _integers(np.array([total_weight], object))
    if total_is_events:
        total = bytes([_MAX_WIDTH]) + total_weight.to_bytes(_MAX_WIDTH, "little")
    if isinstance(form, Exact):
        return [b"\0", total, _words(form.table.keys), _integers(form.table.values)]
    registers = form.registers.astype(form.registers.dtype.newbyteorder("<"), copy=False)
    return [b"\1", total, _integers(form.counters.stored), registers.tobytes()]


def _table(table: KeyTable) -> list[bytes]:
    lengths = table.texts.lengths().astype(np.uint8).tobytes()
    return [_words(table.keys), _integers(table.values), lengths, table.texts.text]


def _words(words: Words) -> bytes:
    return struct.pack("<I", len(words)) + words.astype("<u8", copy=False).tobytes()


def _integers(values: Integers) -> bytes:
    least, greatest = integers.extent(values)
    bits = 1 + max(greatest, ~least).bit_length()
    for width in 1, 2, 4, 8:
        if bits <= 8 * width:
            return bytes([width]) + values.astype(f"<i{width}", copy=False).tobytes()
    width = 8 * math.ceil(bits / 64)
    return bytes([width]) + b"".join(v.to_bytes(width, "little", signed=True) for v in values.flat)


def _expect(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


class _Reader:
    def __init__(self, data: memoryview) -> None:
        self.rest = data

    def take(self, size: int) -> memoryview:
        _expect(size <= len(self.rest), "it is cut short")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def array(self, dtype: DTypeLike, count: int) -> NDArray[Any]:
        stored = np.dtype(dtype).newbyteorder("<")
        return np.frombuffer(self.take(count * stored.itemsize), stored).astype(dtype)

    def words(self, limit: int) -> Words:
        (count,) = self.unpack("<I")
        _expect(count <= limit, "too many keys")
        return self.array(np.uint64, count)

    def integers(self, count: int) -> Integers:
        (width,) = self.unpack("<B")
        if width in (1, 2, 4, 8):
            return self.array(f"i{width}", count)
        _expect(width in range(16, _MAX_WIDTH + 1, 8), "unknown integer width")
        values = [int.from_bytes(self.take(width), "little", signed=True) for _ in range(count)]
        return np.array(values, object)

    def texts(self, count: int) -> Packed:
        lengths = self.array(np.uint8, count)
        _expect(lengths.max(initial=0) <= MAX_LENGTH, "key text is too long")
        return Packed(bytes(self.take(int(lengths.sum()))), lengths.cumsum(dtype=np.uint64))

    def table(self, limit: int, spec: Spec) -> KeyTable:
        keys = self.words(limit)
        values = self.integers(len(keys))
        _expect(not values.dtype.hasobject, "unknown integer width")
        table = KeyTable(keys, values.astype(np.int64), self.texts(len(keys)))
        _expect(spec.top_keys or not table.texts.text, "key text that should not be kept")
        return table

    def accuracy(self, kind: type[F2Spec] | type[DistinctSpec]) -> Any:
        code, epsilon, delta, size = self.unpack("<BddI")
        _expect(code < len(_ALGORITHMS), "unknown algorithm")
        part = kind(_ALGORITHMS[code], epsilon, delta)
        _expect(size == math.prod(part.shape), "its size does not follow from epsilon and delta")
        return part


def _read(reader: _Reader) -> Contents:
    version, seed, top_keys = reader.unpack("<4xBQH")
    f2, distinct = reader.accuracy(F2Spec), reader.accuracy(DistinctSpec)
    spec = shared_spec(seed, f2, distinct, top_keys, version == _WITH_SPREAD)
    dense, width = struct.unpack("<BB", reader.rest[:2].tobytes().ljust(2))
    _expect(reader.take(1)[0] <= 1, "unknown form")
    total = int(reader.integers(1)[0])
    form: Exact | Dense
    if dense:
        form = _read_dense(reader, spec)
        unsigned = width == _MAX_WIDTH and 0 <= total < 2**64
        events = total if unsigned else None
    else:
        form = _read_exact(reader, spec, total)
        events, unsigned = _certain(form.table.values, total)
        events = None if spec.spread else events  # It does not limit the pairs.
    pairs = reader.table(PAIR_LIMIT + 1, spec) if spec.spread else EMPTY
    _expect(_ascending(pairs.keys), "pairs are out of order")
    return Contents(spec, total, form, PairSample(pairs), events, unsigned)


def _certain(weights: Integers, total: int) -> tuple[int | None, bool]:
    """`events` and `unsigned` of exact weights. With none under 1, the total limits the keys."""
    least = integers.extent(weights)[0]
    return total if least >= 1 or not len(weights) else None, least >= 0


def _ascending(keys: Words) -> bool:
    return bool(np.all(keys[:-1] < keys[1:]))


def _read_exact(reader: _Reader, spec: Spec, total_weight: int) -> Exact:
    keys = reader.words(EXACT_LIMIT)
    weights = reader.integers(len(keys))
    _expect(_ascending(keys), "keys are out of order")
    _expect(int(integers.summable(weights).sum()) == total_weight, "weights do not add up")
    weights = weights if weights.dtype == object else weights.astype(np.int64)
    return fitted(spec, _read_names(reader, spec, keys, weights))


def _read_dense(reader: _Reader, spec: Spec) -> Dense:
    values = reader.integers(math.prod(spec.f2.shape))
    f0 = distinct_counter(spec)
    empty = f0.empty()
    registers = reader.array(empty.dtype, len(empty))
    _expect(f0.is_valid(registers), "impossible registers")
    keys = reader.words(candidate_limit(spec))
    pool = _read_names(reader, spec, keys, candidates.draws(keys, np.ones(len(keys), np.int64)))
    return Dense(spec, Counters(values.reshape(-1, spec.f2.shape[-1])), registers, pool)


def _read_names(reader: _Reader, spec: Spec, keys: Words, values: Integers) -> KeyTable:
    named = reader.words(len(keys) if spec.top_keys else 0)
    texts = reader.texts(len(named))
    if np.array_equal(named, keys):
        return KeyTable(keys, values, texts)
    rows = KeyTable(named, values, texts).rows_of(keys)
    found = rows >= 0
    _expect(np.count_nonzero(found) == len(named), "text for an unknown key")
    return KeyTable(keys, values, texts.gather(rows[found]).placed(found))
