"""Time the sketch's hot paths at the default sizes: `python benchmarks/kernel.py`.

The kernel hashes a fingerprint and updates the F2 counters and F0 registers. An update is all of
`update_hashed`: summing duplicates, the kernel once for each distinct key, and top keys.
"fresh" includes creating the sketch; "running" adds to one that has seen other batches.
"""

import argparse
import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from momentd import engine
from momentd.sketches import Sketch, Spec, fingerprints
from momentd.sketches.distinct import distinct_counter
from momentd.sketches.second_moment import linear_sketch

SPEC = Spec(seed=1)
BATCHES = 16  # Enough that the branch predictor cannot learn them.


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def batches(ids: np.ndarray, weighted: bool) -> Iterator[tuple]:
    rng = np.random.default_rng(2)
    texts = [[b"%d" % key for key in row] for row in ids.tolist()]
    return itertools.cycle(
        (fingerprints(row, SPEC.seed), rng.integers(40, 1500, len(row)) if weighted else None, row)
        for row in texts
    )


def time_kernel(size: int, repeats: int) -> None:
    source = itertools.cycle(np.random.PCG64(1).random_raw((BATCHES, size)))
    f0, f2, weights = distinct_counter(SPEC), linear_sketch(SPEC), np.ones(size, np.int64)
    registers, counters = f0.empty(), np.zeros(f2.shape, np.int32)

    def add(keys: np.ndarray) -> None:
        f0.add(registers, keys)
        f2.add(counters, f2.hashed(keys), weights)

    variants = {"without AVX": 0, "up to AVX2": 256, "up to AVX-512": 512}
    print("ns a key")
    for name, bits in variants.items() if engine.native else [("NumPy", 0)]:
        if engine.native:
            engine.native.limit_vector_bits(bits)
        seconds = median_seconds(lambda: add(next(source)), repeats)
        print(f"{'kernel, ' + name:32}{seconds / size * 1e9:9.1f}")


def time_updates(size: int, repeats: int) -> None:
    rng = np.random.default_rng(1)
    shape = (BATCHES, size)
    streams = {
        "all distinct": rng.integers(2**62, size=shape),
        "Zipf 1.1": rng.zipf(1.1, shape),
        "1,000 keys (exact)": rng.integers(1000, size=shape),
    }
    print(f"{'ns a key, whole update':32}{'fresh':>9}{'running':>9}")
    for (name, ids), weighted in itertools.product(streams.items(), (False, True)):
        source, running = batches(ids, weighted), Sketch(SPEC)

        def update(sketch: Sketch | None, source: Iterator[tuple] = source) -> None:
            (sketch or Sketch(SPEC)).update_hashed(*next(source))

        costs = [median_seconds(partial(update, s), repeats) / size for s in (None, running)]
        label = name + (", weighted" if weighted else "")
        print(f"{label:32}" + "".join(f"{cost * 1e9:9.1f}" for cost in costs))


def time_reads(repeats: int) -> None:
    rng = np.random.default_rng(3)
    panes = [Sketch(SPEC) for _ in range(12)]
    for pane in panes:
        pane.update(rng.zipf(1.1, 30_000).tolist())
    small = Sketch(SPEC)
    small.update(range(2000))
    a, b = panes[:2]
    operations = {
        "sum of two dense": partial(Sketch.sum, [a, b]),
        "sum of twelve dense": partial(Sketch.sum, panes),
        "sum of dense and exact": partial(Sketch.sum, [a, small]),
        "sum of two exact": partial(Sketch.sum, [small, small]),
        # A sketch remembers these three, so they are asked of a new sum.
        "sum of one": partial(Sketch.sum, [a]),
        "that and distinct": lambda: Sketch.sum([a]).distinct(),
        "that and top": lambda: Sketch.sum([a]).top(),
        "that and second_moment": lambda: Sketch.sum([a]).second_moment(),
        "changes": partial(a.changes, b),
        "overlap": partial(a.overlap, b),
        "compare": partial(a.compare, b),
        "to_bytes": a.to_bytes,
        "from_bytes": partial(Sketch.from_bytes, a.to_bytes()),
    }
    print("µs a call")
    for name, operation in operations.items():
        print(f"{name:32}{median_seconds(operation, repeats) * 1e6:9.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch", type=int, default=20_000, help="keys in an update")
    parser.add_argument("--repeats", type=int, default=201)
    options = parser.parse_args()
    for native in dict.fromkeys([engine.native, None]):
        engine.native = native
        print(f"\nEngine: {engine.name()}")
        time_kernel(options.batch, options.repeats)
        time_updates(options.batch, options.repeats)
        time_reads(options.repeats)


if __name__ == "__main__":
    main()
