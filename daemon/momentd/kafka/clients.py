"""Kafka clients with the properties that each role needs."""

import logging
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient
from msgspec.structs import replace

from momentd.common.clock import SYSTEM_CLOCK
from momentd.common.errors import RunError, UsageError
from momentd.common.logs import Throttle
from momentd.config.model import Config
from momentd.kafka.admin import REQUEST_SECONDS, Admin, OnError
from momentd.kafka.msk import MskTokens

log = logging.getLogger(__name__)
C = TypeVar("C", Consumer, Producer, AdminClient)

TIMEOUT = 10.0
"""Seconds that any one request may take."""

_DEFAULTS = {
    "bootstrap.servers": "localhost:9092",
    "client.id": "momentd",
    # A broker that is frozen or cut off keeps its connections open, and only these end them.
    "socket.timeout.ms": 10_000,
    "socket.connection.setup.timeout.ms": 10_000,
}
# With every broker down, a client tries one each half backoff. A start waits that long too, which
# is why the admin client, the first to be needed, has less.
_BACKOFF_MS, _ADMIN_BACKOFF_MS, _LONGEST_BACKOFF_MS = 2000, 1000, 4000
_FETCHING = {
    # The default of 1,000 starves a fast consumer whenever its queue has been full.
    "fetch.queue.backoff.ms": 2,
    "fetch.wait.max.ms": 200,
    "fetch.max.bytes": 2**20,
    "max.partition.fetch.bytes": 2**18,
    "queued.min.messages": 100_000,
    "queued.max.messages.kbytes": 32_768,
}
# A consumer learns of a new leader from the old one, unless that is frozen. The cache's lifetime
# would otherwise shrink with the interval, and expire in every outage.
_WATCHING_LEADERS = {"topic.metadata.refresh.interval.ms": 5000, "metadata.max.age.ms": 900_000}
_CONSUMING = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
}
_PLUGINS = "plugin.library.paths"
_MEMBERSHIP = (
    "group.instance.id",
    "group.protocol",
    "group.remote.assignor",
    "heartbeat.interval.ms",
    "session.timeout.ms",
)
# Waiting does not mend these, unlike a broker that is down.
_REFUSALS = (
    KafkaError._AUTHENTICATION,
    KafkaError._SSL,
    KafkaError.SASL_AUTHENTICATION_FAILED,
    KafkaError.UNSUPPORTED_SASL_MECHANISM,
)
# Under TLS 1.3 a client certificate is refused after the handshake, which librdkafka may report as
# a plain transport error. The words are those of our own OpenSSL, not the broker's.
_CERTIFICATE_ALERT = re.compile(r"alert (bad certificate|certificate \w+|unknown ca)")

_DENIED = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
)


class _LibraryLog(logging.LoggerAdapter[logging.Logger]):
    def log(self, level: int, msg: object, *args: object, **_: Any) -> None:
        """A broker that is gone but still referred to repeats a line a thousand times a second."""
        if not args or "Handle is terminating in state" not in str(args[-1]):
            self.logger.log(level, msg, *args)


LIBRARY_LOG = _LibraryLog(logging.getLogger("momentd.librdkafka"))


class Clients:
    """Makes clients, and notes their connection errors while they are polled."""

    def __init__(self, config: Config) -> None:
        self._own = dict(config.kafka)
        default_group = "momentd" if config.cluster is None else config.cluster.state_topic
        if "metadata.broker.list" in self._own:
            self._own["bootstrap.servers"] = self._own.pop("metadata.broker.list")
        self._throttle = Throttle(60)
        self.group = self._own.pop("group.id", default_group)
        self.bootstrap = self._own.get("bootstrap.servers", _DEFAULTS["bootstrap.servers"])
        self.is_classic = self._own.get("group.protocol", "classic") == "classic"
        self.last_error: str | None = None
        self._refusals: dict[str, str] = {}
        self._tokens = MskTokens(config.aws_msk_iam) if config.aws_msk_iam else None
        self._admin: Admin | None = None

    @property
    def refusal(self) -> str | None:
        """The last error of a broker or token service, if it is one that waiting does not mend."""
        return next(iter(self._refusals.copy().values()), None)

    def admin(self) -> Admin:
        """The one admin client, which all parts share."""
        if self._admin is None:
            properties = {"socket.timeout.ms": int(REQUEST_SECONDS * 1000)} | self._own
            make = partial(self._make, AdminClient, properties)
            self._admin = Admin(make, self.on_error, SYSTEM_CLOCK)
        return self._admin

    def reader(
        self, tuning: Mapping[str, int] = _FETCHING, isolation: str = "read_committed"
    ) -> Consumer:
        """A consumer that is given its partitions and offsets, and never joins the group."""
        return self._make(Consumer, self._reading(tuning, isolation))

    def plugged_reader(self, plugin: str) -> Consumer:
        """A `reader` with a librdkafka plugin. Raises OSError if that cannot be loaded."""
        properties = self._reading(_FETCHING, "read_committed")
        properties[_PLUGINS] = ";".join(filter(None, [properties.get(_PLUGINS), plugin]))
        try:
            return self._make(Consumer, properties)
        except UsageError as error:
            if "plugin" not in str(error):
                raise
            raise OSError(str(error)) from None

    def _reading(self, tuning: Mapping[str, int], isolation: str) -> dict[str, Any]:
        own = {name: value for name, value in self._own.items() if name not in _MEMBERSHIP}
        if "fetch.max.bytes" in tuning:
            # librdkafka refuses a fetch size below the size of a message.
            least = int(own.get("message.max.bytes", 0))
            tuning = {**tuning, "fetch.max.bytes": max(tuning["fetch.max.bytes"], least)}
        strict = {
            "auto.offset.reset": "error",
            "enable.partition.eof": True,
            "isolation.level": isolation,
        }
        return {
            **_WATCHING_LEADERS,
            **tuning,
            **own,
            **_CONSUMING,
            **strict,
            "group.id": self.group,
        }

    def member(self) -> Consumer:
        """A consumer that joins the group to be told its share, and reads nothing."""
        defaults: dict[str, Any] = {"group.protocol": "classic", **_WATCHING_LEADERS}
        if self.is_classic:
            session = int(self._own.get("session.timeout.ms", 10_000))
            defaults["partition.assignment.strategy"] = "cooperative-sticky"
            defaults["session.timeout.ms"] = session
            defaults["heartbeat.interval.ms"] = max(session // 10, 1)
        return self._make(Consumer, defaults | self._own | _CONSUMING | {"group.id": self.group})

    def producer(
        self,
        transactional_id: str,
        batch_bytes: int,
        timeout: float,
        on_error: OnError | None = None,
    ) -> Producer:
        """Kafka aborts a transaction of this producer after `timeout` seconds."""
        limit = int(self._own.get("transaction.timeout.ms", timeout * 1000))
        patience = int(self._own.get("socket.timeout.ms", REQUEST_SECONDS * 1000))
        defaults = {"transaction.timeout.ms": limit, "linger.ms": 0}
        fixed = {
            # librdkafka refuses a request that may take longer than its transaction.
            "socket.timeout.ms": min(patience, limit - 100),
            "transactional.id": transactional_id,
            "batch.size": batch_bytes,
            "compression.type": "none",
            "queue.buffering.max.kbytes": 32_768,
        }
        return self._make(Producer, defaults | self._own | fixed, on_error)

    def _make(
        self, kind: type[C], properties: Mapping[str, Any], on_error: OnError | None = None
    ) -> C:
        settings: dict[str, Any] = {**_DEFAULTS, **properties, "allow.auto.create.topics": False}
        # Either backoff may be set alone, and librdkafka refuses them in the wrong order.
        longest = int(settings.get("reconnect.backoff.max.ms", _LONGEST_BACKOFF_MS))
        first = _ADMIN_BACKOFF_MS if kind is AdminClient else _BACKOFF_MS
        first = int(settings.setdefault("reconnect.backoff.ms", min(first, longest)))
        settings.setdefault("reconnect.backoff.max.ms", max(first, longest))
        if self._tokens is not None:
            self._tokens.token()  # A failure in the callback would lose its cause.
            settings.setdefault("security.protocol", "SASL_SSL")
            settings.update({"sasl.mechanism": "OAUTHBEARER", "oauth_cb": self._tokens.token})
        # librdkafka repeats itself at each reconnection; its errors reach `on_error` as well.
        LIBRARY_LOG.setLevel(logging.DEBUG if "debug" in self._own else logging.CRITICAL + 1)
        if "debug" not in self._own:
            settings["log_level"] = 0  # Lines would queue up in a client that is not being polled.
        try:
            settings.update(error_cb=on_error or self.on_error, logger=LIBRARY_LOG)
            return kind(settings)
        except KafkaException as error:
            raise UsageError(f"kafka: {describe(error)}") from None

    def on_error(self, error: KafkaError) -> None:
        """Note a client's error. An exception here would cost the batch that is being consumed."""
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            return
        self.last_error = error.str().partition(" (after ")[0]
        # A broker that goes down during a login fails it too, and then fails to connect.
        broker = self.last_error.partition(": ")[0]
        if error.code() in _REFUSALS or _CERTIFICATE_ALERT.search(self.last_error):
            self._refusals[broker] = self.last_error
        else:
            self._refusals.pop(broker, None)
        if self._throttle.allows(error.code()):
            log.debug("kafka: %s", error.str())


def try_properties(config: Config) -> None:
    """Make every client that `run` would, since some properties clash only in one kind.

    They get no broker and no way to a token, so nothing is contacted. The config loader has checked
    the token's properties.
    """
    properties = {
        name: value
        for name, value in config.kafka.items()
        if name != "metadata.broker.list" and not name.startswith("sasl.oauthbearer.")
    }
    properties |= {"bootstrap.servers": "", "enable.sasl.oauthbearer.unsecure.jwt": "false"}
    if config.aws_msk_iam is not None:
        MskTokens(config.aws_msk_iam)  # Fails if the signer is not installed.
        properties["sasl.mechanism"] = "OAUTHBEARER"
    clients = Clients(replace(config, kafka=properties, aws_msk_iam=None))
    clients.admin()
    clients.reader().close()
    if config.cluster is not None:
        clients.member().close()
        clients.producer("check", 2**16, TIMEOUT)


def describe(error: KafkaException) -> str:
    cause = error.args[0]
    return cause.str() if isinstance(cause, KafkaError) else str(cause)


def code(error: KafkaException) -> int | None:
    cause = error.args[0]
    return cause.code() if isinstance(cause, KafkaError) else None


@contextmanager
def needing(acl: str) -> Iterator[None]:
    """Turn a denial into an error that names the ACL, such as `Write on the topic x`."""
    try:
        yield
    except KafkaException as error:
        if code(error) in _DENIED:
            raise RunError(f"Kafka denied access; this user needs the ACL {acl}") from None
        raise


def timed_out() -> KafkaException:
    return KafkaException(KafkaError(KafkaError._TIMED_OUT))


def close_briefly(consumer: Consumer, seconds: float = 2) -> None:
    """Close a consumer, without waiting long for a broker that is gone."""

    def close() -> None:
        with suppress(KafkaException):
            consumer.close()

    closing = threading.Thread(target=close, daemon=True)
    closing.start()
    closing.join(timeout=seconds)
