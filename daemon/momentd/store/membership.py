"""Which partitions are this replica's, as Kafka's consumer group decides.

The member's partitions stay paused. The source reads them with a consumer of its own, exactly as
one process does, so group offsets never decide what is counted.

A member whose session ends, as it does when its coordinator fails, must join as a new one, and
Kafka makes it wait a whole session for the old one. Meanwhile the replica reads on: should another
have been given the same partitions, the fold lets only one of them count each record.
"""

import logging
from collections.abc import Collection
from contextlib import suppress

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException
from confluent_kafka import TopicPartition as Partition

from momentd.common.errors import RunError
from momentd.common.logs import Throttle
from momentd.kafka.clients import Clients, close_briefly

log = logging.getLogger(__name__)


class Membership:
    def __init__(self, clients: Clients) -> None:
        self._group = clients.group
        self._consumer = clients.member()
        self._topics: list[str] = []
        self._joined = False
        self._failure: KafkaException | None = None
        self._throttle = Throttle(60)
        # Under the consumer protocol only the coordinator ends a session, so a loss is certain.
        self._keeps_lost = clients.is_classic
        self._assigned: frozenset[tuple[str, int]] = frozenset()
        self._lost: frozenset[tuple[str, int]] = frozenset()

    @property
    def owned(self) -> frozenset[tuple[str, int]]:
        return self._assigned | self._lost

    def give_up_lost(self) -> None:
        """Stop reading what the group no longer vouches for, since another replica may have it."""
        self._lost = frozenset()

    def subscribe(self, topics: Collection[str]) -> None:
        if sorted(topics) == self._topics:
            return
        self._topics = sorted(topics)
        if topics:
            self._joined = True
            self._consumer.subscribe(
                self._topics,
                on_assign=self._on_assign,
                on_revoke=self._on_revoke,
                on_lost=self._on_lost if self._keeps_lost else self._on_revoke,
            )
        else:
            self._consumer.unsubscribe()

    def poll(self) -> None:
        message = self._consumer.poll(0) if self._joined else None
        error = None if message is None else message.error()
        if self._failure is not None:
            error, self._failure = self._failure.args[0], None
        if error is None:
            return
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise RunError(
                f"Kafka denied access; this user needs the ACL Read on the group {self._group}"
            )
        if error.fatal():
            raise RunError(f"cannot be a member of the group {self._group}: {error.str()}")
        if self._throttle.allows(error.code()):
            log.warning("group %s: %s", self._group, error.str())

    def commit(self, offsets: list[Partition]) -> None:
        """Tell the group where some partitions stand. It serves lag tools only, and never waits.

        Offsets are kept out of transactions: if the group's coordinator goes away during
        `send_offsets_to_transaction`, that never returns, and its producer can never be closed.
        """
        if offsets := [each for each in offsets if (each.topic, each.partition) in self._assigned]:
            with suppress(KafkaException):
                self._consumer.commit(offsets=offsets, asynchronous=True)

    def close(self) -> None:
        close_briefly(self._consumer)

    def _on_assign(self, consumer: Consumer, partitions: list[Partition]) -> None:
        self._assigned |= _places(partitions)
        self.give_up_lost()
        for partition in partitions:
            partition.offset = OFFSET_END
        try:
            consumer.incremental_assign(partitions)
            consumer.pause(partitions)
        except KafkaException as error:  # Raised inside a callback, it would be garbled.
            self._failure = error

    def _on_revoke(self, _: Consumer, partitions: list[Partition]) -> None:
        self._assigned -= _places(partitions)

    def _on_lost(self, _: Consumer, partitions: list[Partition]) -> None:
        log.warning("group %s: the session has ended; reading on while joining again", self._group)
        self._lost |= _places(partitions)
        self._assigned -= self._lost


def _places(partitions: list[Partition]) -> set[tuple[str, int]]:
    return {(partition.topic, partition.partition) for partition in partitions}
