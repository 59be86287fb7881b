"""The short cuts and the accelerator give what the general Python path gives."""

import ipaddress
import json
import random
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from momentd.common.lazy_keys import Joined, Picked
from momentd.events import extract
from momentd.events.columns import NO_TIME
from momentd.events.fields.zones import transitions
from tests.events.examples import CASES, flow_message, frame, ip_packet
from tests.events.reading import Engines, Seen, extractor, records

pytestmark = pytest.mark.usefixtures("native")

PIECES = [
    *(bytes([byte]) for byte in b'\0\x01\t\n\r "\\|%+,-./019:?eE[]{}\x7f\x80\xff'),
    *(b"null", b"true", b"NaN", b"\\ud800", b"\\u0041", b"\\x22", b"\xef\xbb\xbf", b"9" * 19),
    *(b'"a":', b'"a.b":1,', b'"n":0,', b'"a":{},', b" HTTP/", b"[" * 64, b"]" * 64, b"::"),
    *(
        b"#",
        b"=",
        b";",
        b"\x0b",
        b"\x1a",
        b".000",
        b"CEF:",
        b"<1>",
        b" 2024",
        b" UTC",
        b" auth.info",
    ),
]


def damaged(value, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        at = rng.randrange(len(value) + 1)
        piece = rng.choice([b"", rng.randbytes(1), rng.choice(PIECES), rng.choice(PIECES)])
        value = value[:at] + piece + value[at + rng.choice([0, 0, 1, 1, len(piece), 9, 999]) :]
    return value


@pytest.mark.parametrize("name", CASES)
def test_ordinary_records_stay_in_rust_even_when_skipped(name):
    topic, sketches, values = CASES[name]
    engines = Engines(sketches, **topic)
    batch = records([*values, None] * 2)
    engines.assert_agree(batch)
    # Only the access log's agent with escapes in it needs Python.
    assert engines.left_to_python(batch) == ([1, 7] if name in ("combined", "parse") else [])
    assert {"filtered", "tombstone"} <= {p.reason for p in engines.rust.extract(batch).problems}


@pytest.mark.parametrize("name", CASES)
def test_damaged_records(name):
    topic, sketches, values = CASES[name]
    rng = random.Random(0)
    batch = [damaged(rng.choice(values), rng) for _ in range(2000)] + values
    rng.shuffle(batch)
    Engines(sketches, **topic).assert_agree(records(batch))


EDGES = st.builds(
    lambda edge, sign, step: edge * sign + step,
    st.sampled_from([0, 400, 2**32, 2**53, 2**63, 2**64, 10**11, 10**14, 10**17]),
    st.sampled_from([1, -1]),
    st.integers(-1, 1),
)
NUMBERS = EDGES | EDGES.map(float) | st.floats() | st.integers(-5, 2000)
ADDRESSES = st.ip_addresses(v=4).map(lambda address: address.packed) | st.lists(
    st.sampled_from([b"\0\0", b"\0\0", b"\0\1", b"\xff\xff", b"\x0a\xb0"]), min_size=8, max_size=8
).map(b"".join)
TIMES = st.builds(
    lambda moment, form, zone: moment.strftime(form) + zone,
    st.datetimes(),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S", "20%y-%m-%d %H:%M:%S.%f", "%d/%b/20%y:%H:%M:%S"]),
    st.sampled_from(["", "Z", "+02:00", " -0930", " UTC", "+24:00"]),
)
SCALARS = st.one_of(
    st.none(),
    st.booleans(),
    NUMBERS,
    NUMBERS.map(str),
    st.text("aZ|\\?#É\ud800 1", max_size=4),
    st.builds(
        lambda packed, form: form.format(ipaddress.ip_address(packed)),
        ADDRESSES,
        st.sampled_from(["{}", "{}", "{}:80", "[{}]", "[{}]:65535", "[{}]:65536", "{}:"]),
    ),
    TIMES,
)
FIELDS = st.sampled_from(["a", "b", "a.b", "a.b.c", "b.c", "c", "a.1"])
EVENTS = st.dictionaries(
    FIELDS,
    SCALARS
    | st.lists(SCALARS, max_size=2)
    | st.dictionaries(FIELDS, SCALARS | st.fixed_dictionaries({"c": SCALARS}), max_size=2),
)
ANY_FIELD = FIELDS | FIELDS | st.sampled_from(["$key", "$value", "$partition", "$header.h"])
KEYS = st.builds(
    lambda field, options: {"field": field, **options},
    ANY_FIELD,
    st.sampled_from([{}, {}, {"ip": True}, {"lower": True}, {"strip_query": True}])
    | st.fixed_dictionaries({"prefix": st.integers(0, 32), "prefix6": st.integers(0, 128)}),
)
PARTS = st.lists(KEYS | KEYS.map(lambda key: key | {"optional": True}), min_size=1, max_size=2)
WHERE = st.dictionaries(
    ANY_FIELD,
    st.one_of(
        st.dictionaries(
            st.sampled_from(["lt", "le", "gt", "ge"]),
            EDGES | EDGES.map(float),
            min_size=1,
            max_size=1,
        ),
        st.sampled_from([{"present": True}, {"present": False}, {"ne": "0.0"}, ["True", "1", ""]]),
        st.just({"cidr": ["0.0.0.0/1", "::/8"]}),
    ),
    min_size=1,
    max_size=1,
)
WEIGHTS = st.fixed_dictionaries(
    {"value": st.sampled_from(["1", "a", "-c", "a + c", "a.b * c - 1", "max(c, $partition)"])},
    optional={"default": st.sampled_from([0, -(2**63)]), "plus": WHERE, "minus": WHERE},
)
SKETCHES = st.fixed_dictionaries(
    {"key": PARTS},
    optional={"where": WHERE, "weight": WEIGHTS, "group_by": KEYS, "spread": PARTS},
)
CLOCKS = st.none() | st.fixed_dictionaries(
    {
        "field": ANY_FIELD,
        "unit": st.sampled_from(["auto", "s", "ms", "us", "ns"]),
        "zone": st.sampled_from(["UTC", "+05:45", "Europe/Paris"]),
    }
)


@settings(max_examples=100)
@given(
    st.lists(SKETCHES, min_size=1, max_size=3),
    CLOCKS,
    st.lists(
        st.tuples(st.lists(EVENTS, max_size=2), st.none() | ADDRESSES | st.binary()), max_size=8
    ),
)
def test_generated_json_and_rules(sketches, clock, rows):
    values = ["\n".join(map(json.dumps, events)).encode() or None for events, _ in rows]
    keys = [key for _, key in rows]
    batch = records(values, keys, [[("h", key)] for key in reversed(keys)])
    Engines({str(n): each for n, each in enumerate(sketches)}, time=clock).assert_agree(batch)


@settings(max_examples=40)
@given(st.lists(SCALARS, min_size=10, max_size=40))
def test_generated_values_under_every_rule(values):
    topic, sketches, _ = CASES["json"]
    ordinary = {"a.b": "10.0.0.1", "s": "x", "n": 5, "p": 443, "t": 0}
    events = [ordinary | {field: value} for value in values for field in ordinary]
    Engines(sketches, **topic).assert_agree(records(events))


@settings(max_examples=30)
@given(st.lists(st.tuples(ADDRESSES, st.integers(0, 255), EDGES.map(abs)), min_size=5))
def test_generated_flows_and_packets(rows):
    flows = [flow_message([(6, a), (20, proto), (9, n), (110, n)]) for a, proto, n in rows]
    packets = [frame(ip_packet(a, a, proto, n & 0xFFFF)) for a, proto, n in rows]
    for name, values in (("goflow2", flows), ("ethernet", packets)):
        Engines(CASES[name].sketches, **CASES[name].topic).assert_agree(records(values))


@settings(max_examples=30)
@given(st.lists(st.tuples(*[st.text('a-/ "\\[]?1', max_size=5)] * 4, TIMES), min_size=5))
def test_generated_access_logs(rows):
    form = '{0} - {1} [{4}] "GET {2} HTTP/1.1" 200 5 "{3}" "{2}"'
    topic, sketches, _ = CASES["combined"]
    lines = [form.format("c" + client, *rest).encode() for client, *rest in rows]
    Engines(sketches, **topic).assert_agree(records(lines))


@pytest.mark.parametrize("name", CASES)
def test_python_gives_the_same_for_a_batch_in_pieces(name, monkeypatch):
    topic, sketches, values = CASES[name]
    rng = random.Random(1)
    batch = records([damaged(rng.choice(values), rng) for _ in range(40)] + [*values, None])
    sketches = sketches | {"per record": {"key": "$partition"}}
    python = Engines(sketches, **topic).python
    whole = python.extract(batch)
    monkeypatch.setattr(extract, "_RECORDS_AT_ONCE", 3)
    pieces = python.extract(batch)
    assert len(pieces.columns) == len(sketches)
    for sketch in sketches:
        assert vars(Seen(pieces, sketch)) == vars(Seen(whole, sketch))


@pytest.mark.parametrize("zone", ["Europe/Paris", "Australia/Lord_Howe", "Africa/Casablanca"])
def test_local_times_around_every_change_of_a_zone(zone):
    starts = transitions(zone)[0][1:].tolist()
    seconds = [start + step for start in starts for step in (-3601, -1, 0, 1799, 3600)]
    texts = [time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(second)) for second in seconds]
    engines = Engines({"s": {"key": "t"}}, time={"field": "t", "zone": zone})
    batch = records([{"t": text} for text in texts])
    assert engines.left_to_python(batch) == []
    engines.assert_agree(batch)


def test_a_file_without_years_goes_on_in_rust_and_crosses_new_year():
    engines = Engines({"s": {"key": "t"}}, time={"field": "t"})
    # The last date is a year after the one before the jumps, although its text is the same.
    days = ["Dec 31"], ["Dec 31", "Jan  1"], ["Jan  1", "May  1", "Sep  1", "Dec 31"]
    for dates, left in zip(days, (1, 0, 3), strict=True):
        batch = records([{"t": f"{date} 12:00:0{9 * date.startswith('D')}"} for date in dates])
        batch.timestamps[:] = NO_TIME
        expected, found = engines.general.extract(batch), engines.rust.extract(batch)
        assert Seen(found, "s").events == Seen(expected, "s").events
        assert sum(found.by_python.values()) == left


def test_whole_numbers_of_every_length_anywhere_in_a_record():
    numbers = [int("9876543210123456789012"[:length]) for length in range(1, 23)]
    events = [{"k": n, "x": "y" * pad} for n in numbers for pad in (0, 9)] + [{"k": 0}]
    Engines({"s": {"weight": "k"}}).assert_agree(records(events + [{"k": n} for n in numbers]))


def test_a_record_handed_back_midway_is_counted_once():
    engines = Engines({"first": {"key": "a", "group_by": "a"}, "second": {"key": "b"}})
    batch = records([b'{"a":1,"b":1}\n{"b":2}\n{"a":3,"b":0.5}', {"a": 4, "b": 4}])
    assert engines.left_to_python(batch) == [0]
    engines.assert_agree(batch)


def test_a_change_of_spacing_does_not_leave_the_fast_path():
    batch = records([b'{"k":1,"x":1}', b'{"k": 2,"x": 1}', b' { "x" : 1 , "k" : 3 } ', b"{ }"])
    assert Engines({"s": {}}).left_to_python(batch) == []


@pytest.mark.parametrize(
    ("sketch", "topic", "accelerated"),
    [
        ({"key": "$key"}, {"format": "cef"}, True),
        ({}, {"format": "cef"}, False),
        ({}, {"parse": {"field": "log", "format": "combined"}}, True),
        ({}, {"parse": {"field": "log", "format": "cef"}}, False),
        ({}, {"format": "csv"}, False),
        ({"key": "src_mac"}, {"format": "goflow2"}, False),
        ({"where": {"n": {"lt": 2**63}}}, {}, False),
        ({"key": "\udcff"}, {}, False),
    ],
)
def test_which_configurations_are_accelerated(sketch, topic, accelerated):
    assert extractor({"s": sketch}, **topic).accelerated == accelerated


def test_packed_keys_are_a_sequence():
    [(_, column)] = extractor({"s": {}}).extract(records([{"k": k} for k in (1, 22, 333)])).columns
    assert isinstance(column.keys, Joined)
    assert [column.keys[i] for i in (0, 1, -1)] == [b"1", b"22", b"333"]
    assert column.keys[1:] == [b"22", b"333"]
    with pytest.raises(IndexError):
        column.keys[3]
    assert list(Picked(column.keys, np.array([2, 0]))) == [b"333", b"1"]


def test_packed_lines_are_a_sequence(native):
    lines, numbers, count, not_utf8 = native.split_lines(b"a\r\n \n\xef\xbb\xbfb\n\xff\nd")
    assert (np.frombuffer(numbers, np.int64).tolist(), count, not_utf8) == ([0, 2, 3, 4], 5, 2)
    expected = [b"a", b"b", b"\xff", b"d"]
    assert (list(lines), lines[-1]) == (expected, b"d")
    for part in (slice(1, 99), slice(None, None, -2), slice(3, 1)):
        assert list(lines[part]) == expected[part]
    with pytest.raises(IndexError):
        lines[-5]
