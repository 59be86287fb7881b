"""No producer outlives its use, and none is left unpolled."""

import gc
import weakref

import pytest
from confluent_kafka import KafkaError, KafkaException

from momentd.kafka.clients import timed_out
from momentd.store.writer import Writer
from tests.support.waiting import wait_for


class Producer:
    def __init__(self, on_error):
        self.on_error, self.polls, self.errors = on_error, 0, []

    def init_transactions(self, timeout=None):
        pass

    begin_transaction = commit_transaction = init_transactions

    def poll(self, timeout):
        self.polls += 1
        for error in self.errors:
            if error.fatal():
                raise KafkaException(error)
            self.on_error(error)


class Clients:
    group = "group"

    def __init__(self):
        self.alive = weakref.WeakSet()

    def producer(self, name, batch_bytes, timeout, on_error):
        self.alive.add(producer := Producer(on_error))
        return producer

    def on_error(self, error):
        pass


@pytest.fixture
def clients():
    gc.disable()
    yield Clients()
    gc.enable()


def fails(writer, write):
    try:
        writer.commit("the topic", write)
    except KafkaException:
        return True
    return False


def refuse(producer):
    raise timed_out()


def test_a_failed_producer_ends_at_once(clients):
    writer = Writer(clients, 1000, 10)
    assert fails(writer, refuse)
    assert not clients.alive


@pytest.mark.parametrize(
    ("code", "fatal", "left"),
    [
        (KafkaError._TRANSPORT, False, 1),
        (KafkaError._ALL_BROKERS_DOWN, False, 0),
        (KafkaError._FENCED, True, 0),
    ],
)
def test_an_idle_producer_is_let_go_once_it_is_of_no_use(clients, code, fatal, left):
    writer = Writer(clients, 1000, 10)
    writer.connect().errors.append(KafkaError(code, fatal=fatal))
    writer.poll()
    assert len(clients.alive) == left
    assert writer.commit("the topic", lambda producer: 7) == 7


def test_a_producer_is_polled_during_a_slow_call(clients):
    assert Writer(clients, 1000, 10).commit("the topic", lambda p: wait_for(lambda: p.polls))
