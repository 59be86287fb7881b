"""Why a partition with records waiting does not move: others crowd it out, or it is stuck.

Once its queue has been full, librdkafka asks a broker for its partitions in the same order each
time, and the first few fill the answer. With a backlog the others would wait until those were read
to the end. So partitions that are being read rest, until every one has had a turn.
"""

from collections.abc import Mapping

from momentd.common.clock import Clock
from momentd.common.logs import Throttle

Place = tuple[str, int]
"""A topic and a partition."""

_TURN_SECONDS = 3.0
_DRY_SECONDS = 0.2
_STUCK_SECONDS = 30.0


class Turns:
    def __init__(self, clock: Clock) -> None:
        self._turns = Throttle(_TURN_SECONDS, clock)
        self._stuck_checks = Throttle(_STUCK_SECONDS, clock)
        self._at_turn: dict[Place, int] = {}
        self._at_check: dict[Place, int] = {}
        self._dry_seconds = 0.0
        self._ran_dry = False
        self.resting: frozenset[Place] = frozenset()

    def note_fetch(self, has_batch: bool, seconds: float) -> None:
        """A consumer that runs dry has had room for every partition."""
        self._dry_seconds = 0.0 if has_batch else self._dry_seconds + seconds
        if self._dry_seconds >= _DRY_SECONDS:
            self._ran_dry, self.resting, self._at_turn = True, frozenset(), {}

    def watch(self, waiting: Mapping[Place, range]) -> Place | None:
        """Decide which partitions rest, from their unread offsets. Returns one that is stuck."""
        if self._turns.allows("turn"):
            self._next_turn(waiting)
        if not self._stuck_checks.allows("check"):
            return None
        before, self._at_check = self._at_check, self._offsets(waiting)
        stuck = before.items() & self._at_check.items() if self._ran_dry else set()
        self._ran_dry = False
        return min(stuck)[0] if stuck else None

    def _next_turn(self, waiting: Mapping[Place, range]) -> None:
        moved = {p: waiting[p].start - at for p, at in self._at_turn.items() if p in waiting}
        crowding = {place for place, count in moved.items() if 0 < count < len(waiting[place])}
        self.resting = self.resting | crowding if 0 in moved.values() else frozenset()
        self._at_turn = self._offsets(waiting)

    def _offsets(self, waiting: Mapping[Place, range]) -> dict[Place, int]:
        return {p: unread.start for p, unread in waiting.items() if p not in self.resting}
