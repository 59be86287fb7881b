"""The Rust accelerator, built from daemon/native. tests/test_native_stub.py checks this file."""

from collections.abc import Sequence
from typing import Any, Self, TypeAlias, final, overload, type_check_only

import numpy as np
from numpy.typing import NDArray

# Extraction: src/extractor.rs and src/packed.rs

@final
class Packed(Sequence[bytes | None]):
    def __len__(self) -> int: ...
    @overload
    def __getitem__(self, index: int, /) -> bytes | None: ...
    @overload
    def __getitem__(self, index: slice, /) -> Packed: ...
    def pick(self, ranges: Sequence[tuple[int, int]]) -> Packed: ...

def split_lines(block: bytes) -> tuple[Packed, bytes, int, int | None]: ...

_Column: TypeAlias = Sequence[bytes | int | None]
_Places: TypeAlias = tuple[
    list[int],  # The texts that are the parts of a sketch's key,
    list[int | None],  # the numbers that are its key, group and spread,
    int,  # and the integers that are its times
    int | None,  # and its weights.
]
_Counted: TypeAlias = tuple[
    _Places,
    list[int],  # For each reason, how many events were skipped,
    list[int],  # and the index of the first such record.
]
_Output: TypeAlias = tuple[
    list[int],  # The indices of the records that are left to Python,
    list[int],  # and how many of them each stage handed back.
    list[tuple[bytes, bytearray]],  # Texts end to end, and where each ends, as uint64.
    list[tuple[bytearray, list[bytes]]],  # Numbers, as uint64: fingerprints, or groups with names.
    list[bytearray],  # Integers, as int64.
    list[_Counted],
]

@final
class Extractor:
    def __new__(cls, plan: bytes) -> Self: ...
    def run(
        self,
        values: _Column,
        headers: _Column,
        timestamps: bytes,
        record_fields: Sequence[_Column],
        previous: int,
    ) -> _Output: ...

# Fetching: src/fetcher.rs

def find_librdkafka(path: str) -> None: ...

@final
class Tap:
    def __new__(cls, consumer: object) -> Self: ...
    def want(self, keys: bool, headers: bool) -> None: ...
    def fill(self, records: int, bytes: int, seconds: float) -> bool: ...
    def heard(self) -> tuple[list[tuple[int, str]], list[tuple[int, str]]]: ...
    def take(
        self,
    ) -> tuple[
        list[tuple[str, int, int | None, int]],
        list[tuple[str, int, int, int, str]],
        bytes,
        bytes,
        Packed,
        Packed | None,
        list[Sequence[tuple[str, bytes | None]] | None] | None,
    ]: ...
    def close(self) -> None: ...

# Counters: src/counters.rs

_U8: TypeAlias = NDArray[np.uint8]
_U16: TypeAlias = NDArray[np.uint16]
_U32: TypeAlias = NDArray[np.uint32]
_U64: TypeAlias = NDArray[np.uint64]
_I64: TypeAlias = NDArray[np.int64]
_F64: TypeAlias = NDArray[np.float64]
_Integers: TypeAlias = NDArray[np.signedinteger[Any]]

def number_keys(keys: _U64, numbers: _U16, distinct: _U64, first: _I64) -> int: ...
def sum_by_number(numbers: _U16, weights: _I64 | None, sums: _I64) -> int: ...
def heaviest(weights: _I64, chosen: _I64) -> None: ...
def extent(values: _Integers) -> tuple[int, int]: ...
def sum_arrays(parts: Sequence[_Integers], total: _Integers) -> None: ...
def add_to_registers(salt: int, registers: _U8, keys: _U64) -> None: ...
def merge_registers(registers: _U8, other: _U8) -> None: ...
def evaluate_cubics(cubics: _U64, keys: _U64, values: _U64) -> None: ...
def locate_keys(cubics: _U64, keys: _U64, places: _U32) -> None: ...
def add_to_counters(counters: _Integers, places: _U32, weights: _I64) -> None: ...
def estimate_weights(cubics: _U64, counters: _Integers, keys: _U64, weights: _I64) -> None: ...
def find_first_occurrences(keys: _U64, leaders: _I64) -> None: ...
def cancel_keys(
    cubics: _U64, counters: _Integers, keys: _U64, limit: int, readings: _F64, squares: _F64
) -> None: ...
def row_products(a: _Integers, b: _Integers | None, products: _F64) -> None: ...
def count_registers(registers: _U8, counts: _I64) -> None: ...
def mass(values: _I64) -> int: ...
def draw(keys: _U64, weights: _I64, draws: _I64) -> None: ...
def select(weights: _I64, draws: _I64, heaviest: int, chosen: _I64) -> None: ...
def gather_texts(columns: Sequence[tuple[bytes, _U64]], rows: _I64) -> list[bytes]: ...
def merge_tables(
    tables: Sequence[tuple[_U64, _I64, bytes, _U64]],
    add: bool,
    pruning: tuple[_U64, _Integers, Sequence[int]] | None,
) -> list[bytes] | None: ...
def limit_vector_bits(bits: int) -> None: ...

@type_check_only
class Module:
    """This module as a type, for `engine.native`. It lists every name above."""

    __file__: str
    Packed = Packed
    split_lines = staticmethod(split_lines)
    Extractor = Extractor
    find_librdkafka = staticmethod(find_librdkafka)
    Tap = Tap

    number_keys = staticmethod(number_keys)
    sum_by_number = staticmethod(sum_by_number)
    heaviest = staticmethod(heaviest)
    extent = staticmethod(extent)
    sum_arrays = staticmethod(sum_arrays)
    add_to_registers = staticmethod(add_to_registers)
    merge_registers = staticmethod(merge_registers)
    evaluate_cubics = staticmethod(evaluate_cubics)
    locate_keys = staticmethod(locate_keys)
    add_to_counters = staticmethod(add_to_counters)
    estimate_weights = staticmethod(estimate_weights)
    find_first_occurrences = staticmethod(find_first_occurrences)
    row_products = staticmethod(row_products)
    cancel_keys = staticmethod(cancel_keys)
    count_registers = staticmethod(count_registers)
    mass = staticmethod(mass)
    draw = staticmethod(draw)
    select = staticmethod(select)
    gather_texts = staticmethod(gather_texts)
    merge_tables = staticmethod(merge_tables)
    limit_vector_bits = staticmethod(limit_vector_bits)
