"""Read the entries of a state topic.

Entries are written in transactions, but read whether or not those commit. A whole entry is right
either way, since the fold checks its offsets, and all readers see the same ones. Waiting for
commits would hold every replica up behind one that died, and for ever behind a transaction that a
crashed broker has left hanging.
"""

import time
from collections.abc import Iterator

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException
from confluent_kafka import TopicPartition as Partition

from momentd.kafka.clients import TIMEOUT, Clients, close_briefly, needing, timed_out
from momentd.store.chunks import Assembler, Entry

_FETCHING = {
    "fetch.queue.backoff.ms": 10,
    "fetch.wait.max.ms": 100,
    "queued.max.messages.kbytes": 16_384,
}


class Trimmed(Exception):
    """The topic no longer has the offset that a reader wanted."""


class Reader:
    """Reads the whole entries of a topic, from an offset or from its start."""

    def __init__(self, clients: Clients, topic: str, offset: int = OFFSET_BEGINNING) -> None:
        self._topic = topic
        self._assembler = Assembler()
        self._consumer = clients.reader(_FETCHING, "read_uncommitted")
        self._consumer.assign([Partition(topic, 0, offset)])
        self.position = max(offset, 0)
        self.at_end = False

    @property
    def resume(self) -> int:
        """The offset from which another reader would get every entry that is yet to come."""
        return min(self._assembler.unfinished(), default=self.position)

    def poll(self, timeout: float) -> Iterator[Entry]:
        """Raises Trimmed, or KafkaException if the topic cannot be read."""
        failure = None
        for message in self._consumer.consume(100, timeout):
            error, offset = message.error(), message.offset() or 0
            if error is None:
                self.position, self.at_end = offset + 1, False
                key, value, written = message.key(), message.value() or b"", message.timestamp()[1]
                if entry := self._assembler.take(offset, key, value, written):
                    yield entry
            elif error.code() == KafkaError._PARTITION_EOF:
                self.position, self.at_end = max(self.position, offset), True
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                raise Trimmed(f"{self._topic} no longer has offset {self.position}")
            elif error.code() != KafkaError.GROUP_AUTHORIZATION_FAILED:  # Reading needs no group.
                failure = error  # Raised now, it would cost the rest of the batch.
        if failure is not None:
            with needing(f"Read on the topic {self._topic}"):
                raise KafkaException(failure)

    def to_end(self) -> Iterator[Entry]:
        """Every entry that can be read now."""
        self.at_end, deadline = False, time.monotonic() + TIMEOUT
        while not self.at_end:
            before = self.position
            yield from self.poll(0.02)
            if self.position != before:
                deadline = time.monotonic() + TIMEOUT
            elif time.monotonic() > deadline:
                raise timed_out()

    def close(self) -> None:
        close_briefly(self._consumer)
