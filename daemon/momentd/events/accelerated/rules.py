"""The plans of a topic's time and of its sketches. Each field is named by its slot."""

from collections.abc import Iterable, Mapping
from datetime import timedelta

import msgspec

from momentd.events.accelerated.base import Unsupported
from momentd.events.fields.conditions import Among, Compare, Condition, Inside, Present
from momentd.events.fields.expression import Step
from momentd.events.fields.times import PER_SECOND
from momentd.events.fields.values import INT64
from momentd.events.fields.zones import parse_zone, transitions
from momentd.events.formats.base import MAX_KEY_BYTES
from momentd.events.selector import Selector
from momentd.events.spec import Key, Time

Slots = Mapping[str, int]

_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "max": "max", "min": "min"}


def clock_plan(time: Time, slots: Slots) -> object:
    offset = parse_zone(time.zone).utcoffset(None)
    if offset is None:
        changes = list(zip(*(each.tolist() for each in transitions(time.zone)), strict=True))
    else:
        changes = [(0, offset // timedelta(seconds=1))]
    return {
        "slots": [slots[field] for field in time.fields],
        "per_second": None if time.unit == "auto" else PER_SECOND[time.unit],
        "transitions": changes,
    }


def sketch_plans(selectors: Iterable[Selector], slots: Slots) -> dict[str, object]:
    """The sketches, with each different part of their texts, and each different rule, once."""
    numbers: dict[Key, int] = {}
    usual_bytes: dict[int, int] = {}
    rules: dict[bytes, tuple[dict[str, object], list[int], dict[int, int]]] = {}
    sketches = []
    for index, each in enumerate(selectors):
        settings = _rule(each, slots)
        name = msgspec.json.encode(settings)
        _, members, wanted = rules.setdefault(name, (settings, [], {}))
        members.append(index)
        texts = each.key, (each.group_by,) if each.group_by else (), each.spread
        parts = [[numbers.setdefault(key, len(numbers)) for key in keys] for keys in texts]
        for joined in parts:
            for part in joined:
                wanted.setdefault(part, index)
                # Escaping can double a part, and a bar follows it.
                most = MAX_KEY_BYTES // (2 * len(joined)) - 1 if joined[1:] else MAX_KEY_BYTES
                usual_bytes[part] = min(most, usual_bytes.get(part, most))
        weights = None if each.steps is None else list(rules).index(name)
        sketches.append({"parts": parts, "weights": weights})
    return {
        "parts": [
            {"slot": slots[key.field], "key": _key(key), "usual_bytes": usual_bytes[part]}
            for key, part in numbers.items()
        ],
        "rules": [
            settings | {"sketches": members, "parts": list(wanted.items())}
            for settings, members, wanted in rules.values()
        ],
        "sketches": sketches,
    }


def _rule(selector: Selector, slots: Slots) -> dict[str, object]:
    def tests(where: Iterable[Condition] | None) -> object:
        return None if where is None else [(slots[test.field], _test(test)) for test in where]

    return {
        "per_record": selector.per_record,
        "value_slot": slots["$value"] if selector.counts_values else None,
        "conditions": tests(selector.where),
        "plus": tests(selector.plus),
        "minus": tests(selector.minus),
        "steps": [_step(step, slots) for step in selector.steps or ()],
        "default": selector.default,
    }


def _key(key: Key) -> object:
    options = ("is_address", "prefix", "prefix6", "lower", "strip_query", "optional")
    return {option: getattr(key, option) for option in options}


def _test(test: Condition) -> object:
    match test:
        case Among():
            texts, literals = (
                [list(text) for text in each] for each in (test.texts, test.literals)
            )
            return {"among": {"texts": texts, "literals": literals, "wanted": test.wanted}}
        case Present():
            return {"present": {"wanted": test.wanted}}
        case Compare():
            if isinstance(test.bound, int) and test.bound not in INT64:
                raise Unsupported(f"a bound on '{test.field}' that does not fit in 64 bits")
            return {"compare": {"relation": test.relation, "bound": test.bound}}
        case Inside():
            return {"inside": {"networks": test.networks}}


def _step(step: Step, slots: Slots) -> object:
    kind, operand = step
    if kind == "field":
        return {"field": slots[str(operand)]}
    if kind == "number":
        return {"number": operand}
    if kind not in _OPERATORS:
        raise Unsupported(f"'{kind}' in a weight")
    return _OPERATORS[kind]
