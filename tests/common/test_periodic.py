import time
from itertools import pairwise

from momentd.common.periodic import PeriodicTask
from tests.support.waiting import wait_for


def test_a_task_that_is_always_woken_still_has_its_shortest_rest():
    starts = []

    def run():
        starts.append(time.monotonic())
        task.wake()

    task = PeriodicTask(run, shortest=0.05, longest=60)
    task.start()
    wait_for(lambda: len(starts) > 3)
    task.stop()
    assert min(later - earlier for earlier, later in pairwise(starts)) >= 0.049


def test_a_wake_that_is_near_is_waited_for_but_not_for_ever():
    starts = []
    task = PeriodicTask(lambda: starts.append(time.monotonic()), 0.01, 0.2, lambda: True)
    task.start()
    wait_for(lambda: len(starts) > 2)
    task.stop()
    assert min(later - earlier for earlier, later in pairwise(starts[:3])) >= 0.2
