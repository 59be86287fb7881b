"""orjson and Apache DataSketches: HLL, Count-Min and frequent items on each of three keys."""

from typing import Any

import orjson
from confluent_kafka import Message
from datasketches import count_min_sketch, frequent_strings_sketch, hll_sketch, tgt_hll_type

from benchmarks.peers.reading import answer, batches


class Summary:
    """Sized like momentd's defaults: 16,384 registers and 5 × 8,192 counters."""

    def __init__(self) -> None:
        self.distinct = hll_sketch(14, tgt_hll_type.HLL_8)
        self.counts = count_min_sketch(5, 8192)
        self.top = frequent_strings_sketch(10)

    def update(self, keys: list[str], weights: list[int]) -> None:
        # The library takes no arrays of strings, so this is the fewest calls it allows.
        distinct, counts, top = self.distinct.update, self.counts.update, self.top.update
        for key, weight in zip(keys, weights, strict=True):
            distinct(key)
            counts(key, float(weight))
            top(key, weight)

    def figures(self) -> dict[str, Any]:
        return {"f0": self.distinct.get_estimate(), "f1": self.top.total_weight}


def columns(batch: list[Message]) -> list[tuple[list[str], list[int]]]:
    """The keys and weights of each sketch."""
    flows = [orjson.loads(value) for message in batch if (value := message.value())]
    ones = [1] * len(flows)
    return [
        ([flow["src_addr"] for flow in flows], ones),
        ([flow["dst_addr"] for flow in flows], [flow["bytes"] for flow in flows]),
        ([f"{flow['src_addr']}|{flow['dst_addr']}|{flow['dst_port']}" for flow in flows], ones),
    ]


def main() -> None:
    summaries = {name: Summary() for name in ("sources", "bytes_by_target", "connections")}
    for batch in batches():
        for summary, column in zip(summaries.values(), columns(batch), strict=True):
            summary.update(*column)
    answer({name: summary.figures() for name, summary in summaries.items()})


if __name__ == "__main__":
    main()
