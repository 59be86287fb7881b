"""The main loop: it fetches, counts and submits deltas, in short steps.

Everything here belongs to the main thread. Other threads may read `Loop.status`.
"""

import math
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from momentd.common.clock import Clock
from momentd.common.logs import Throttle
from momentd.common.precedence import PRECEDENCE
from momentd.common.units import parse_duration
from momentd.config.model import Config
from momentd.kafka.metadata import MetadataPoller
from momentd.pipeline.reconciler import Reconciler
from momentd.pipeline.source import Source
from momentd.pipeline.takeback import Takeback
from momentd.runtime.watchdog import Watchdog
from momentd.state.model import State
from momentd.state.windows import WindowClock
from momentd.store.interface import StateStore

_FETCH_SECONDS = 0.1
_UNSETTLED_FETCH_SECONDS = 0.02
_IDLE_SECONDS = 0.01
_COMMIT_SECONDS = 5
# With many groups a fold, and the report after it, cost much the same for any number of records.
# So deltas grow longer, up to a limit, until the two take about an eighth of the time.
_INTERVAL_PER_SUBMIT = 20
_LONGEST_INTERVAL_SECONDS = 1.0
# A fold that fills the interval by itself must still leave time to read.
_READING_PER_SUBMIT = 3
# Counting gives way to the estimates for so long between two slices, and so long for each delta.
_GIVING_WAY_SECONDS, _PATIENCE_SECONDS = 0.08, 0.5
# A fold stops this often to fetch this share of a batch.
_FOLDING_SECONDS, _BATCH_WHILE_FOLDING = 0.05, 1 / 16
# A delta places events by the time at which it began, so an old one would call new events future.
_OLDEST_DELTA_SECONDS = 25


class Phase(Enum):
    """What one step does. `Loop._next_phase` has every transition."""

    LOADING = auto()
    """Wait, since the store has no state yet."""
    FETCHING = auto()
    """Fetch records until there is a whole batch, or for a tenth of a second."""
    EXTRACTING = auto()
    """Hand the batch to the extraction thread, and take back the one before it."""
    COUNTING = auto()
    """Update the delta's sketches for one slice of time."""
    SEALING = auto()
    """As EXTRACTING, for the last batch of a delta that is due."""
    DRAINING = auto()
    """Finish extracting and counting the batches of the sealed delta."""
    SUBMITTING = auto()
    """Give the delta to the store."""
    BLOCKED = auto()
    """Wait, since the delta may grow no further and the store cannot take it yet."""


class Status(NamedTuple):
    """`ready` is set once the source has first been told what to read."""

    ready: bool
    topics: dict[str, str]


class Loop:
    def __init__(
        self,
        config: Config,
        store: StateStore,
        source: Source,
        poller: MetadataPoller,
        watchdog: Watchdog,
        takeback: Takeback,
        clock: Clock,
    ) -> None:
        self._store = store
        self._source = source
        self._poller = poller
        self._watchdog = watchdog
        self._clock = clock
        self._grace = parse_duration(config.grace)
        self._takeback = takeback
        self._reconciler = Reconciler(config, clock, takeback)
        self._reconfigured_at = -math.inf
        self._reconciled: object = None
        self._rewinds = store.rewinds
        self._commits = Throttle(_COMMIT_SECONDS, clock)
        self._delta_began = clock.monotonic()
        self._submit_seconds = self._submitted_at = 0.0
        self._awaits_fold = self._has_drained = False
        self._patience = _PATIENCE_SECONDS
        store.meanwhile = self._fetch_while_folding
        self.phase = Phase.LOADING
        self.status = Status(False, {topic.selector: "waiting" for topic in config.topics})

    def step(self, on_folded: Callable[[], None]) -> None:
        """One short piece of work. Calls `on_folded` once submitted deltas are in the state."""
        store = self._store
        store.poll(connected=self._poller.latest is not None)
        if self._rewinds != store.rewinds:
            self._rewinds = store.rewinds
            self._source.clear()
        if self._awaits_fold and store.settled:
            self._awaits_fold = False
            on_folded()
        if not self.status.ready:
            self._watchdog.after_read()  # Loading the state does not count as a pause in reading.
        if store.state is not None and store.settled:
            self._reconcile(store.state)
        self._watchdog.beat()
        self.phase = self._next_phase()
        self._run_phase()

    def finish(self) -> None:
        """Submit what has been fetched, before the daemon stops or reloads."""
        if self._store.state is not None and self._store.settled:
            self._source.advance(self._store.state, self.window_clock())
            self._submit(self._store.state)
            self._commit()

    def reconfigure(self, config: Config) -> None:
        """Go on as a restart with this config would, but with the state and the clients kept."""
        self.finish()
        self._source.clear()
        self._source.reconfigure(config)
        self._poller.reconfigure(config)
        self._reconciler = Reconciler(config, self._clock, self._takeback)
        self._reconciled, self._reconfigured_at = None, self._clock.monotonic()
        self._poller.refresh(self._reconfigured_at)
        self.phase = Phase.LOADING

    def window_clock(self) -> WindowClock:
        """The present, as the windows see it. Any thread may ask."""
        return WindowClock.at(self._clock.now_ms(), self._grace)

    def has_delta_under_way(self) -> bool:
        """Whether `on_folded` is to be expected soon. Any thread may ask."""
        return self._awaits_fold or self.phase in (Phase.DRAINING, Phase.SUBMITTING)

    def _next_phase(self) -> Phase:
        """Reading goes on while the store is not settled, but no delta is sealed or submitted."""
        store, source, phase = self._store, self._source, self.phase
        age = self._clock.monotonic() - self._delta_began
        if store.state is None:
            return Phase.LOADING
        if not store.settled:
            if source.full or age > _OLDEST_DELTA_SECONDS:
                return Phase.BLOCKED
        elif phase in (Phase.SEALING, Phase.DRAINING):
            busy = source.is_counting or not self._has_drained
            return Phase.DRAINING if busy else Phase.SUBMITTING
        elif phase in (Phase.FETCHING, Phase.COUNTING) and (source.full or self._is_due(age)):
            return Phase.SEALING
        if phase is Phase.FETCHING and source.has_batch:
            return Phase.EXTRACTING
        return Phase.COUNTING if source.is_counting else Phase.FETCHING

    def _run_phase(self) -> None:
        source, state = self._source, self._store.state
        if state is None or self.phase is Phase.BLOCKED:
            self._clock.sleep(_IDLE_SECONDS)
            return
        match self.phase:
            case Phase.FETCHING:
                with self._watchdog.reading():
                    settled = self._store.settled
                    source.fetch(_FETCH_SECONDS if settled else _UNSETTLED_FETCH_SECONDS)
            case Phase.EXTRACTING:
                source.advance(state, self.window_clock())
            case Phase.SEALING:
                self._delta_began, self._has_drained = self._clock.monotonic(), False
                source.advance(state, self.window_clock())
            case Phase.COUNTING:
                self._prefetch(1)
                source.count_slice()
                if source.is_counting:  # Otherwise most of a batch's work needs no GIL.
                    self._give_way()
            case Phase.DRAINING:
                # Draining counts two batches, and with submitting must fetch only one more.
                self._prefetch(0.4)
                if source.is_counting and (self._has_drained or source.is_extracting):
                    source.count_slice()
                else:  # As soon as it can, so that one update of each sketch takes both batches.
                    self._has_drained = True
                    source.drain(state, self.window_clock())
            case Phase.SUBMITTING:
                self._prefetch(0.45)
                self._submit(state)
                if self._commits.allows("commit"):
                    self._commit()

    def _give_way(self) -> None:
        began = self._clock.monotonic()
        PRECEDENCE.give_way(min(self._patience, _GIVING_WAY_SECONDS - self._watchdog.since_read))
        self._patience -= self._clock.monotonic() - began

    def _prefetch(self, pace: float, more: float = 0) -> None:
        with self._watchdog.reading():
            self._source.prefetch(pace, more)

    def _fetch_while_folding(self) -> None:
        if self._watchdog.since_read >= _FOLDING_SECONDS:
            self._prefetch(0, _BATCH_WHILE_FOLDING)

    def _submit(self, state: State) -> None:
        began, window_clock = self._clock.monotonic(), self.window_clock()
        if deltas := self._source.deltas(state, window_clock):
            self._store.submit(deltas)
            self._awaits_fold = True
        self._store.expire(window_clock)
        self._submitted_at = self._clock.monotonic()
        self._submit_seconds, self._patience = self._submitted_at - began, _PATIENCE_SECONDS

    def _is_due(self, age: float) -> bool:
        """Whether to seal the delta, so many seconds after the last one was."""
        stretched, reading = (
            min(factor * self._submit_seconds, _LONGEST_INTERVAL_SECONDS)
            for factor in (_INTERVAL_PER_SUBMIT, _READING_PER_SUBMIT)
        )
        has_read = self._clock.monotonic() - self._submitted_at >= reading
        return has_read and age >= max(self._store.interval, stretched)

    def _commit(self) -> None:
        if self._store.state is not None:
            self._source.commit(self._store.state, self._store.commit)

    def _reconcile(self, state: State) -> None:
        """Bring the state and the source in line with the config and Kafka, if either changed."""
        metadata = self._poller.latest
        inputs = (metadata and metadata.time, state.generation, len(state.topics), self._rewinds)
        if inputs == self._reconciled:
            return
        if metadata is not None and metadata.discovered <= self._reconfigured_at:
            return  # It lists the topics of the previous config.
        self._reconciled = None
        self._poller.expect(state.topics)
        plan = self._reconciler.plan(state, metadata, self._source.out_of_range)
        self._poller.refresh(plan.refresh_after)
        self._source.restart(plan.restart)
        if plan.changes:
            self._store.submit(plan.changes)
            return
        if metadata is not None:
            if self._poller.broker_up:
                self._source.watch(metadata)
            reading = [name for name, status in plan.status.items() if status == "reading"]
            shares = self._store.share({name: metadata.partitions[name] for name in reading})
            self._source.follow(state, self.window_clock(), shares)
        paused = dict.fromkeys(self._source.paused, "paused")
        self.status = Status(metadata is not None, plan.status | paused)
        self._reconciled = inputs
