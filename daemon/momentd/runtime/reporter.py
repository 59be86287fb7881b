"""Turns the latest state into the report that HTTP serves, in a thread of its own.

It only reads the loop, the store and the poller, and what it reads of them is immutable.
"""

from collections.abc import Iterator
from importlib.metadata import version

from msgspec.structs import replace

from momentd import engine
from momentd.common.clock import Clock
from momentd.common.periodic import PeriodicTask
from momentd.common.precedence import PRECEDENCE
from momentd.export.cache import ReportCache
from momentd.export.estimates import Estimator
from momentd.export.progress import ProgressTracker
from momentd.export.queries import Queries
from momentd.export.report import Instance, Report
from momentd.kafka.metadata import MetadataPoller
from momentd.runtime.loop import Loop
from momentd.runtime.reload import Reloader
from momentd.state.model import State
from momentd.store.interface import StateStore

_WINDOW_BUDGET_SECONDS = 0.15


class Reporter:
    def __init__(
        self,
        reloader: Reloader,
        loop: Loop,
        store: StateStore,
        poller: MetadataPoller,
        clock: Clock,
    ) -> None:
        self._reloader = reloader
        self._config = config = reloader.config
        self._loop = loop
        self._store = store
        self._poller = poller
        self._clock = clock
        self._estimator = Estimator(config.comparisons, budget=_WINDOW_BUDGET_SECONDS)
        self._progress = ProgressTracker(clock.now_ms())
        self._last_inputs: object = None
        self._last_state: State | None = None
        self.version = version("momentd")
        self.cache = ReportCache(Report(clock.now_ms() / 1000, (), (), self._instance()))
        self.task = PeriodicTask(
            self.refresh, shortest=0.2, longest=1.2, wake_is_near=loop.has_delta_under_way
        )

    @PRECEDENCE.taken()
    def refresh(self) -> None:
        """Make a new report, unless nothing that goes into one has changed."""
        if (config := self._reloader.config) is not self._config:
            if config.comparisons != self._config.comparisons:
                self._estimator = Estimator(config.comparisons, budget=_WINDOW_BUDGET_SECONDS)
            self._config, self._last_inputs = config, None
        # The order of these reads matters. "Ready" must not come with an older state, nor a
        # window with a state from which its panes have expired.
        instance, replaying = self._instance(), self._store.replaying
        state, metadata = self._store.state, self._poller.latest
        as_of, window_clock = self._clock.monotonic(), self._loop.window_clock()
        now = self._clock.now_ms()
        inputs = (instance, replaying, metadata and metadata.time, now // 1000)
        if inputs == self._last_inputs and state is self._last_state:
            self.cache.as_of = as_of
            return
        self._last_inputs, self._last_state = inputs, state
        memory = list(self._memory_figures(state))
        if state is None or replaying:
            self.cache.publish(Report(now / 1000, (), (), instance), memory, as_of)
            return
        shown = [
            name
            for name in state.topics
            if (name in metadata.partitions if metadata else self._config.topic(name))
        ]
        progress = self._progress.progress(state, shown, metadata, instance.broker_up, now)
        queries = Queries(state, window_clock, now / 1000, progress)
        # After a pane has ended, `all` is served before the windows get their time.
        for hurried in (True, False):
            report = self._estimator.report(state, window_clock, now / 1000, progress, hurried)
            self.cache.publish(replace(report, instance=instance), memory, as_of, queries)
            if not self._estimator.trails:
                break

    def why_unready(self) -> str | None:
        """None once the served report is of a ready process. Any thread may ask."""
        instance = self.cache.report.instance
        if instance is not None and instance.ready:
            return None
        return "loading the state" if self._poller.broker_up else "waiting for Kafka"

    def _instance(self) -> Instance:
        ready, topics = self._loop.status
        up, refusal = self._poller.broker_up, self._reloader.error
        return Instance(self.version, engine.name(), ready, up, topics, reload_error=refusal)

    def _memory_figures(self, state: State | None) -> Iterator[tuple[str, float]]:
        if state is not None:
            yield "instance_state_bytes", state.nbytes
            yield "instance_reserved_bytes", state.reserved_bytes
        if (limit := self._config.memory_limit_bytes) is not None:
            yield "instance_memory_limit_bytes", limit
