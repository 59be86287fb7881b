"""What the main loop needs of whatever holds the State."""

from collections.abc import Callable, Collection, Iterator
from typing import Protocol

from momentd.kafka.commits import Commit
from momentd.state.changes import Change
from momentd.state.model import State
from momentd.state.windows import WindowClock


class StateStore(Protocol):
    """Folds changes into the State and makes it durable: one process on disk, replicas in Kafka.

    Any thread may use `state`, `replaying` and `figures`. The rest is for the main thread.
    """

    interval: float
    """Seconds between deltas."""

    rewinds: int
    """Grows whenever what was read but not yet submitted must be read again."""

    commit: Commit | None
    """How to commit the group's offsets, if the store is a member: no other client then can."""

    meanwhile: Callable[[], None]
    """What to call between the steps of a fold. The loop sets it."""

    @property
    def state(self) -> State | None:
        """None until it is loaded."""

    @property
    def replaying(self) -> bool:
        """Whether `state` is still an old one, whose counters would seem to have gone back."""

    @property
    def settled(self) -> bool:
        """Whether the state holds all that was submitted, so that reading can start from it."""

    def poll(self, connected: bool) -> None:
        """Do whatever is due. `connected` says whether Kafka has answered yet."""

    def share(self, topics: dict[str, Collection[int]]) -> dict[str, frozenset[int]]:
        """Of the partitions that this process is willing to read, those that it should."""

    def submit(self, changes: list[Change]) -> None: ...

    def expire(self, window_clock: WindowClock) -> None:
        """Drop the panes that no window can show again."""

    def figures(self) -> Iterator[tuple[str, float]]:
        """The store's own metrics, by their names in the catalogue."""

    def close(self) -> None: ...
