import threading
import time

from momentd.common import precedence
from momentd.common.precedence import Precedence


def test_giving_way_lasts_until_the_last_holder_is_done():
    turn = Precedence()
    waiter = threading.Thread(target=turn.give_way, args=(600,), daemon=True)
    with turn.taken():
        with turn.taken():
            waiter.start()
        waiter.join(0.05)
        assert waiter.is_alive()
    waiter.join(60)
    assert not waiter.is_alive()


def test_a_save_gives_way_only_so_long_in_all(monkeypatch):
    monkeypatch.setattr(precedence, "_WAIT_FOR_A_PIECE", 0.02)
    monkeypatch.setattr(precedence, "_WAIT_FOR_ALL_PIECES", 0.05)
    turn, waits, pieces = Precedence(), [], [b"%d" % n for n in range(100)]
    monkeypatch.setattr(turn, "give_way", lambda s: waits.append(s) or time.sleep(max(s, 0)))
    assert list(turn.behind(pieces)) == pieces
    assert 0.02 <= sum(wait for wait in waits if wait > 0) <= 0.05
