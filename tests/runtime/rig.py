"""The main loop with the real source, reconciler and local store, on a fake log and clock."""

from momentd.config.load import config_from_data
from momentd.pipeline.source import Source
from momentd.pipeline.takeback import Takeback
from momentd.runtime.loop import Loop
from momentd.runtime.watchdog import Watchdog
from momentd.store.local import LocalStore
from tests.support.fakes import FakeClock, FakeFetcher, FakeLog, FakePoller


def records(count):
    return [b'{"k":%d,"j":%d}' % (n % 7, n % 3) for n in range(count)]


def config(name="t", sketches=None, **settings):
    """`sketches` maps names to keys. A name with a star is a pattern."""
    listed = [{"name": n, "key": key} for n, key in (sketches or {"s": "k"}).items()]
    entry = {"pattern" if "*" in name else "name": name, "sketches": listed}
    other = {"name": "other", "sketches": [{"name": "s", "key": "k"}]}
    return config_from_data({"topics": [entry, other], **settings})


class Rig:
    def __init__(self, directory):
        self.directory, self.clock = directory, FakeClock()
        self.log = FakeLog(t=[], other=[])
        self.store = None

    def start(self, settings=None):
        """Start the loop, after stopping any that runs."""
        self.stop()
        settings, clock = settings or config(), self.clock
        self.fetcher = FakeFetcher(self.log, clock)
        self.store = LocalStore(self.directory, 30, 7, clock=clock)
        self.source = Source(settings, lambda: self.fetcher, clock)
        takeback = Takeback(self.store.kept_aside, "momentd restore", clock)
        poller = FakePoller(self.log, clock)
        poller.reconfigure = lambda _: None
        self.watchdog = Watchdog(clock)
        self.loop = Loop(settings, self.store, self.source, poller, self.watchdog, takeback, clock)
        self.phases, self.folds = [], []
        return self

    def stop(self):
        if self.store is not None:
            self.source.close()
            self.store.close()
            self.store = None

    def produce(self, count, topic="t"):
        self.log.topics[topic] += records(count)
        return self

    def run(self, seconds=2):
        until = self.clock.now + seconds
        while self.clock.now < until:
            self.loop.step(on_folded=lambda: self.folds.append(self.store.state))
            self.phases.append(self.loop.phase)
            self.clock.now += 0.001
        return self

    def counts(self, topic="t"):
        return {n: s.counted for n, s in self.store.state.topics[topic].sketches.items()}

    @property
    def counted(self):
        return self.counts()["s"]
