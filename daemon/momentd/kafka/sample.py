"""A look at a topic's newest records that leaves no trace in Kafka."""

import time
from contextlib import closing

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka import TopicPartition as Partition

from momentd.kafka.clients import TIMEOUT, Clients
from momentd.kafka.messages import Batch, Gatherer, Wanted
from momentd.kafka.state_topics import needing
from momentd.kafka.survey import Survey

_RECORDS = 1000


def sample(clients: Clients, survey: Survey, topic: str) -> Batch:
    """About a thousand records from the ends of the topic's partitions."""
    starts, ends = survey.starts[topic], survey.ends[topic]
    waiting = {partition for partition in starts if ends.get(partition, 0) > starts[partition]}
    gatherer = Gatherer(Wanted())
    deadline = time.monotonic() + TIMEOUT
    with closing(clients.reader()) as consumer, needing(f"Read on the topic {topic}"):
        each = max(_RECORDS // max(len(waiting), 1), 10)
        consumer.assign([Partition(topic, p, max(starts[p], ends[p] - each)) for p in waiting])
        while waiting and gatherer.records < _RECORDS and time.monotonic() < deadline:
            fetched = consumer.consume(_RECORDS - gatherer.records, 0.1)
            gatherer.add(fetched)
            for message in fetched:
                if error := message.error():
                    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                        raise KafkaException(error)
                    waiting -= {message.partition()}
    return gatherer.take()
