"""The thread that extracts one batch's columns while the next is being fetched.

Extraction shares nothing and, in the accelerator, is one long call without the GIL. Updating the
sketches stays with the consumer: it is many short calls, and each would wait for the GIL here.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from momentd.events.allowance import Overfull
from momentd.events.columns import Extraction, Place, Unavailable
from momentd.kafka.messages import Batch, Run
from momentd.pipeline.reader import TopicReader

# Larger batches cost less for each record, but make the estimates older. Below a few
# thousand records, the work for each sketch outweighs that for the records.
_EXTRACTING_SECONDS = 0.06
_COUNTING_SECONDS = 0.1
# Rows are held back, so some batches take no time to count and others that of many.
_MEMORY = 0.8
_SLOW_SECONDS = 1.0
_FEWEST_RECORDS = 3000
_MOST_RECORDS = 32_000


class Extracted(NamedTuple):
    """One reader's part of a batch. `place` says where in Kafka the record at an index is.

    If that was too much at once, `unread` has the first offset left out in each partition.
    """

    reader: TopicReader
    records: int
    result: Extraction | Unavailable
    place: Callable[[int], Place]
    seconds: float
    unread: dict[int, int]


class ExtractionThread:
    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "extracting")
        self._job: Future[list[Extracted]] | None = None
        self._last_records, self._last_seconds = 0, 0.0
        self._counted = self._counting_seconds = 0.0
        self._unpaced = 0
        self._was_overfull = False
        self.batch_records = _FEWEST_RECORDS

    @property
    def is_running(self) -> bool:
        """Whether `finish` would have to wait."""
        return self._job is not None and not self._job.done()

    def start(self, batch: Batch, work: dict[TopicReader, list[Run]]) -> None:
        assert self._job is None

        def extract() -> list[Extracted]:
            return [_extract(batch, reader, runs) for reader, runs in work.items()]

        if any(reader.extractor.accelerated for reader in work):
            self._job = self._pool.submit(extract)
        else:  # Python code would only contend with the consumer for the GIL.
            self._job = Future()
            self._job.set_result(extract())

    def finish(self) -> list[Extracted]:
        job, self._job = self._job, None
        if job is None:
            return []
        done = job.result()
        self._last_records = sum(part.records for part in done)
        self._unpaced += self._last_records
        self._last_seconds = sum(part.seconds for part in done)
        self._was_overfull = any(part.unread for part in done)
        return done

    def pace(self, update_seconds: float) -> None:
        """Size the next batches by how long the last ones took to extract and to count."""
        records = self._last_records
        self._counted = _MEMORY * self._counted + self._unpaced
        self._unpaced = 0
        self._counting_seconds = _MEMORY * self._counting_seconds + update_seconds
        if self._was_overfull or self._last_seconds > _SLOW_SECONDS:  # Records hold many events.
            fitting = int(records * _SLOW_SECONDS / 2 / self._last_seconds)
            self.batch_records = min(max(fitting, 1), records)
        elif records * 2 >= self.batch_records:
            extracted = records * _EXTRACTING_SECONDS / self._last_seconds
            counted = self._counted * _COUNTING_SECONDS / max(self._counting_seconds, 1e-9)
            fitting = int(min(extracted, counted, 2 * self.batch_records))
            growth = 2 if self._last_seconds < _SLOW_SECONDS / 2 else 1
            fewest = min(_FEWEST_RECORDS, growth * self.batch_records)
            self.batch_records = min(max(fitting, fewest), _MOST_RECORDS)

    def close(self) -> None:
        self._pool.shutdown()


def _extract(batch: Batch, reader: TopicReader, runs: list[Run]) -> Extracted:
    began, records = time.monotonic(), batch.records(runs)
    result: Extraction | Unavailable
    unread: dict[int, int] = {}
    try:
        try:
            result = reader.extractor.extract(records, bounded=True)
        except Overfull as overfull:
            runs, unread = _cut(batch, runs, overfull.fitting)
            began, records = time.monotonic(), batch.records(runs)
            result = reader.extractor.extract(records)
    except Unavailable as error:
        result = error
    place = partial(batch.place, runs)
    return Extracted(reader, len(records.values), result, place, time.monotonic() - began, unread)


def _cut(batch: Batch, runs: list[Run], count: int) -> tuple[list[Run], dict[int, int]]:
    """The runs of the first `count` records, and each partition's first offset among the rest."""
    kept, unread = [], dict[int, int]()
    for run in runs:
        stop = min(run.start + count, run.stop)
        count -= stop - run.start
        if stop > run.start:
            kept.append(run._replace(stop=stop))
        if stop < run.stop:
            unread.setdefault(run.partition, int(batch.offsets[stop]))
    return kept, unread
