"""Write the entries of a state topic, in transactions."""

import time
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from typing import TypeVar

from confluent_kafka import KafkaError, KafkaException, Producer

from momentd.common.background import Call
from momentd.kafka.clients import TIMEOUT, Clients, needing, timed_out
from momentd.store.chunks import cut

T = TypeVar("T")

_MOST_BATCH_BYTES = 512 * 1024
_BATCH_OVERHEAD = 256
_POLL_SECONDS = 0.1


class Writer:
    """A transactional producer. After any failure the next transaction starts with a new one,
    whose `init_transactions` commits or aborts whatever the old one left open."""

    def __init__(self, clients: Clients, batch_limit: int, timeout: float) -> None:
        self._clients = clients
        self._id = f"{clients.group}-{uuid.uuid4()}"
        self._batch_bytes = min(batch_limit, _MOST_BATCH_BYTES)
        self._timeout = timeout
        self._producer: Producer | None = None
        self._is_cut_off = False
        self.written = 0

    def connect(self) -> Producer:
        if (producer := self._producer) is None:
            producer = self._clients.producer(
                self._id, self._batch_bytes, self._timeout, self._on_error
            )
            with needing(f"Write on transactional ids with the prefix {self._clients.group}-"):
                self._attend(producer, partial(producer.init_transactions, TIMEOUT), TIMEOUT)
            self._producer = producer
        return producer

    def poll(self) -> None:
        """Take an idle producer's errors and log lines, which would pile up without limit.

        One that has lost every broker is let go. It would keep hold of its coordinator,
        whose thread then wakes a thousand times a second to see whether it may end.
        """
        if (producer := self._producer) is not None and not self._serve(producer):
            self._producer = None

    def commit(self, topics: str, write: Callable[[Producer], T]) -> T:
        """Run `write` in a transaction. `topics` names what it writes, for a denial's message."""
        producer, self._producer = self.connect(), None

        def transact() -> T:
            producer.begin_transaction()
            result = write(producer)
            producer.commit_transaction(self._timeout)
            return result

        with needing(f"Write on {topics}"):
            result = self._attend(producer, transact, self._timeout)
        self._producer = producer
        return result

    def send(
        self, producer: Producer, topic: str, pieces: Iterable[bytes], key: bytes | None = None
    ) -> bytes:
        """Add an entry to the open transaction, and return its id."""
        entry = uuid.uuid4().bytes
        for value in cut(entry, pieces, self._batch_bytes - _BATCH_OVERHEAD):
            try:
                producer.produce(topic, value, key, partition=0)
            except BufferError:
                if producer.flush(self._timeout):
                    raise timed_out() from None
                producer.produce(topic, value, key, partition=0)
            self.written += len(value)
        return entry

    def _attend(self, producer: Producer, function: Callable[[], T], timeout: float) -> T:
        """Make a call in a thread that can be given up, and poll its producer meanwhile."""
        call, deadline = Call(function, "transaction"), time.monotonic() + timeout + TIMEOUT / 2
        while not call.has_ended(_POLL_SECONDS):
            if time.monotonic() > deadline:
                raise timed_out()
            self._serve(producer)
        return call.result()

    def _serve(self, producer: Producer) -> bool:
        """Run a producer's callbacks. False if it has failed for good, or has lost every broker."""
        self._is_cut_off = False
        try:
            producer.poll(0)
        except KafkaException:
            return False
        return not self._is_cut_off

    def _on_error(self, error: KafkaError) -> None:
        self._is_cut_off |= error.code() == KafkaError._ALL_BROKERS_DOWN
        self._clients.on_error(error)
