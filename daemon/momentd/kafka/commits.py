"""Commits of the group's offsets, which serve lag tools only and may fail.

They have a consumer of their own. A consumer starts no new assignment while a commit is
outstanding, and one that is denied or has no coordinator stays outstanding for most of a minute.
The admin client is no alternative: librdkafka 2.16 aborts the process if an admin request to a
coordinator is retried.
"""

from collections.abc import Callable
from contextlib import suppress

from confluent_kafka import Consumer, KafkaException
from confluent_kafka import TopicPartition as Partition

from momentd.kafka.clients import Clients, close_briefly

Commit = Callable[[list[Partition]], None]


class Committer:
    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._consumer: Consumer | None = None

    def commit(self, offsets: list[Partition]) -> None:
        """Never waits."""
        if self._consumer is None:
            self._consumer = self._clients.reader()
        with suppress(KafkaException):
            self._consumer.consume(100, 0)  # Discards the outcome of earlier commits.
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def close(self, seconds: float = 0) -> None:
        """Waits so long at most for the last commit."""
        if self._consumer is not None:
            close_briefly(self._consumer, seconds)
            self._consumer = None
