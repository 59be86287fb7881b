"""Restores one topic from outside the daemon, whether or not that is running."""

import os
import time
from pathlib import Path

from momentd.common.errors import RunError
from momentd.config.model import Cluster
from momentd.kafka.clients import Clients
from momentd.state.aside import KeptTopic
from momentd.state.definition import TopicDefinition
from momentd.state.fold import displaced
from momentd.state.windows import now_ms
from momentd.store import checkpoint
from momentd.store.aside import AsideFiles, AsideTopic
from momentd.store.changelog import Changelog, Update
from momentd.store.checkpoint import Checkpoint, Locked
from momentd.store.local import LocalStore, RestoreRequest
from momentd.store.publisher import Publisher

_DAEMON_SECONDS = 60
_STALLED_SECONDS = 60


class LocalRestore:
    """Only the holder of the directory's lock may write checkpoints, so this leaves a request."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._saved = checkpoint.read(directory)
        self.state = self._saved.state
        self.kept_aside = AsideFiles(directory).topics

    def restore(self, kept: KeptTopic, definition: TopicDefinition) -> bool:
        """Returns False if the request is left for the daemon's next start."""
        request = RestoreRequest(kept.name, kept.time)
        path = request.write(self._directory)
        try:
            if self._directory.stat().st_uid != os.geteuid():
                checkpoint.Directory(self._directory).close()
                return False  # The daemon could not read a checkpoint that another user wrote.
            store = LocalStore(self._directory, _DAEMON_SECONDS, None, self._saved.grace)
        except Locked:
            self._await(path)
            return True
        store.poll(connected=False)
        store.close()
        return True

    def close(self) -> None:
        pass

    def _await(self, request: Path) -> None:
        deadline = time.monotonic() + _DAEMON_SECONDS
        while request.exists():
            if time.monotonic() > deadline:
                raise RunError(f"the running momentd has not acted on {request} yet; see its log")
            time.sleep(0.1)


class ReplicatedRestore:
    """Publishes the change to the state topic, as a replica would."""

    def __init__(self, cluster: Cluster, clients: Clients) -> None:
        self._publisher = Publisher(cluster, clients, clients.admin())
        self._changelog = Changelog(clients, clients.admin(), cluster)
        self._topic = cluster.state_topic
        self.kept_aside = AsideTopic(clients, cluster.replaced_topic).topics
        catch_up(self._changelog, self._topic)
        if self._changelog.state is None:
            self.close()
            raise RunError(f"{self._topic} has no state yet")
        self.state = self._changelog.state

    def restore(self, kept: KeptTopic, definition: TopicDefinition) -> bool:
        change = kept.restore(self.state.topics.get(kept.name), definition)
        replaced = displaced(self.state, [change])
        aside = None if replaced is None else Checkpoint(now_ms(), replaced)
        self._publisher.prepare()
        entry = self._publisher.publish(Update((change,)), aside)
        if catch_up(self._changelog, self._topic).get(entry) != 0:
            raise RunError(f"{kept.name} was redefined meanwhile, so nothing changed; try again")
        return True

    def close(self) -> None:
        self._changelog.close()


def catch_up(changelog: Changelog, topic: str) -> dict[bytes, int]:
    """Fold the state topic to its end. Returns each new entry's count of rejected changes."""
    rejected: dict[bytes, int] = {}
    end, moved = changelog.end(), time.monotonic()
    while (before := changelog.position) < end:
        rejected.update(changelog.poll(0.1))
        if changelog.position > before:
            moved = time.monotonic()
        elif time.monotonic() - moved > _STALLED_SECONDS:
            raise RunError(f"{topic} cannot be read past offset {before}")
    return rejected
