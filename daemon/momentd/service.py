"""The daemon: one thread consumes and folds, while others survey Kafka, estimate and serve."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib.metadata import version
from pathlib import Path

from msgspec.structs import replace

from momentd import engine
from momentd.background import Repeater
from momentd.config.model import Config
from momentd.export.board import Board
from momentd.export.estimates import Estimator
from momentd.export.http import Server
from momentd.export.report import Instance, Report
from momentd.kafka.clients import Clients
from momentd.kafka.planner import Planner
from momentd.kafka.progress import Tracker
from momentd.kafka.replica import Replica
from momentd.kafka.source import Source
from momentd.kafka.survey import Surveyor
from momentd.logs import Throttle
from momentd.pulse import Pulse
from momentd.state.fold import expire
from momentd.state.keeper import Keeper
from momentd.state.model import State
from momentd.state.standalone import Standalone
from momentd.state.windows import Moment, now_ms
from momentd.units import parse_duration

log = logging.getLogger(__name__)

_WAIT_SECONDS = 0.1
# A delta sees events from the moment at which it began; to an old one, new events are the future.
_OLDEST_DELTA_SECONDS = 25


class Service:
    """The constructor loads the checkpoint and binds the port; `run` does the rest.

    `clock` gives the time that windows go by, in epoch milliseconds.
    """

    def __init__(self, config: Config, clock: Callable[[], int] = now_ms) -> None:
        self._config = config
        self._clock = clock
        self._grace = parse_duration(config.grace)
        self._version = version("momentd")
        clients = Clients(config)
        self._surveyor = Surveyor(config, clients)
        self._source = Source(config, clients)
        self._planner = Planner(config)
        self._pulse = Pulse()
        self._commits = Throttle(5)
        self._status = {topic.name: "waiting" for topic in config.topics if topic.name}
        self._planned: object = None
        self._ready = False
        self._restarts = 0
        self._flushed = time.monotonic()
        self._closing = self._has_news = False

        self._estimator = Estimator(config.comparisons, budget=0.15)
        self._tracker = Tracker(now_ms())
        self._posted: tuple[object, ...] = ()
        self._board = Board(Report(clock() / 1000, (), (), self._instance()))
        self._poster = Repeater(self._post, shortest=0.2, longest=1.2)
        self._server = Server(
            config.listen,
            config.http,
            metrics=lambda: self._board.metrics(self._live_figures()),
            estimates=self._board.json,
            health=self._pulse.trouble,
            readiness=self._unready,
        )
        self.url = self._server.url
        try:
            self._keeper = _keeper(config, clients)
        except Exception:
            self._server.close()
            raise

    def report(self) -> Report:
        """The latest estimates. Any thread may ask."""
        return self._board.report

    def run(self, stop: threading.Event) -> None:
        """Count until `stop` is set, then save the state."""
        log.info("momentd %s with the %s engine", self._version, engine.name())
        log.info("metrics at %s/metrics, status page at %s/", self.url, self.url)
        with ExitStack() as cleanup:
            cleanup.callback(self._server.close)
            cleanup.callback(self._source.close)
            cleanup.callback(self._keeper.close)
            self._server.start()
            self._post()  # The first report is the dearest, and quickest with nothing else running.
            for repeater in (self._surveyor.repeater, self._poster):
                repeater.start()
                cleanup.callback(repeater.stop)
            self._pulse.resume()
            while not stop.is_set():
                self._step()
            if self._keeper.state is not None and self._keeper.settled:
                self._source.advance(self._keeper.state, self._moment())
                self._flush(self._keeper.state)
                self._commit()
        log.info("stopped")

    def _step(self) -> None:
        keeper, source = self._keeper, self._source
        self._surveyor.repeater.check()
        self._poster.check()
        if self._surveyor.latest is not None or self._config.cluster is None:
            keeper.poll()
        if self._restarts != keeper.restarts:
            self._restarts = keeper.restarts
            source.clear()
        if self._has_news and keeper.settled:
            self._has_news = False
            self._poster.wake()
        if not self._ready:
            self._pulse.resume()  # Loading the state holds up no reading.
        if keeper.state is not None:
            self._tend(keeper.state)
        self._pulse.beat()
        if keeper.state is None:
            time.sleep(_WAIT_SECONDS / 10)
        else:
            self._work(keeper.state, has_batch=self._read())

    def _read(self) -> bool:
        """Returns whether a whole batch has been fetched."""
        source, settled = self._source, self._keeper.settled
        if not settled and (source.full or self._delta_age > _OLDEST_DELTA_SECONDS):
            time.sleep(_WAIT_SECONDS / 10)
            return False
        has_batch = False
        self._pulse.end_pause()
        if source.is_counting or self._closing:
            source.glance(per=2 if self._closing else 1)  # Closing counts two and starts none.
        else:
            has_batch = source.fetch(_WAIT_SECONDS if settled else _WAIT_SECONDS / 5)
        self._pulse.resume()
        return has_batch

    def _work(self, state: State, has_batch: bool) -> None:
        """One short piece of work between two reads.

        A delta is closed in steps: its last batch is extracted, then counted, and then it folds.
        """
        keeper, source = self._keeper, self._source
        if source.is_counting:
            source.go_on()
        elif not (self._closing and keeper.settled):
            self._closing = keeper.settled and (source.full or self._delta_age >= keeper.interval)
            if has_batch or self._closing:
                source.advance(state, self._moment())
        elif source.is_extracting:
            source.drain(state, self._moment())
        else:
            self._flush(state)
            if self._commits.allows("commit"):
                self._commit()

    @property
    def _delta_age(self) -> float:
        return time.monotonic() - self._flushed

    def _tend(self, state: State) -> None:
        """Plan anew if anything has changed."""
        keeper, survey = self._keeper, self._surveyor.latest
        situation = (survey and survey.time, state.generation, len(state.topics), keeper.restarts)
        if situation != self._planned and keeper.settled:
            self._planned = situation if self._plan(state) else None

    def _plan(self, state: State) -> bool:
        """Returns whether the source now reads what it should."""
        survey = self._surveyor.latest
        plan = self._planner.plan(state, survey, self._source.stalls)
        self._surveyor.refresh(plan.look_after)
        if plan.changes:
            self._keeper.submit(plan.changes)
            return False
        if survey is not None:
            if self._surveyor.broker_up:
                self._source.watch(survey)
            reading = [name for name, status in plan.status.items() if status == "reading"]
            shares = self._keeper.share({n: survey.partitions[n] for n in reading})
            self._source.follow(state, self._moment(), shares)
            self._ready = True
        self._status = plan.status | dict.fromkeys(self._source.paused, "paused")
        return True

    def _flush(self, state: State) -> None:
        """Submit every batch that has been started."""
        self._flushed, self._closing = time.monotonic(), False
        moment = self._moment()
        deltas = self._source.deltas(state, moment)
        if deltas:
            self._keeper.submit(deltas)
            self._has_news = True
        if self._keeper.state is not None:
            self._keeper.state = expire(self._keeper.state, moment)

    def _commit(self) -> None:
        """Replicas commit in their transactions."""
        if self._config.cluster is None and self._keeper.state is not None:
            self._source.commit(self._keeper.state)

    def _moment(self) -> Moment:
        return Moment.at(self._clock(), self._grace)

    def _post(self) -> None:
        # The instance is read first and the moment last, so that "ready" never comes with an
        # older state, nor a window with a state from which its panes have expired.
        instance, state, survey = self._instance(), self._keeper.state, self._surveyor.latest
        as_of, moment, now = time.monotonic(), self._moment(), self._clock()
        situation = (instance, id(state), survey and survey.time, now // 1000)
        if situation == self._posted[:-1]:
            self._board.as_of = as_of
            return
        self._posted = (*situation, state)
        report = Report(now / 1000, (), ())
        # A replica that is still replaying the state topic would show counters that go back.
        if state is not None and (instance.ready or self._config.cluster is None):
            shown = [
                name
                for name in state.topics
                if (name in survey.partitions if survey else self._config.topic(name))
            ]
            progress = self._tracker.progress(state, shown, survey, instance.broker_up, now)
            report = self._estimator.report(state, moment, now / 1000, progress)
        self._board.post(replace(report, instance=instance), self._memory_figures(state), as_of)

    def _instance(self) -> Instance:
        up = self._surveyor.broker_up
        return Instance(self._version, engine.name(), self._ready, up, self._status)

    def _unready(self) -> str | None:
        instance = self._board.report.instance
        if instance is not None and instance.ready:
            return None
        return "loading the state" if self._surveyor.broker_up else "waiting for Kafka"

    def _memory_figures(self, state: State | None) -> Iterator[tuple[str, float]]:
        if state is not None:
            yield "instance_state_bytes", state.nbytes
            yield "instance_reserved_bytes", state.reserved_bytes
        if (limit := self._config.memory_limit_bytes) is not None:
            yield "instance_memory_limit_bytes", limit

    def _live_figures(self) -> Iterator[tuple[str, float]]:
        yield "instance_assigned_partitions", self._source.assigned
        yield "instance_consumed_records_total", self._source.consumed
        yield "instance_longest_pause_seconds", self._pulse.longest_pause
        yield from self._keeper.figures()


def _keeper(config: Config, clients: Clients) -> Keeper:
    if config.cluster is not None:
        return Replica(config.cluster, clients, config.seed)
    interval = parse_duration(config.checkpoint.interval) / 1000
    directory = os.path.expanduser(config.checkpoint.dir)  # noqa: PTH111 - Path's own can raise
    return Standalone(Path(directory), interval, config.seed, parse_duration(config.grace))
