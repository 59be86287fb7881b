"""Faults at exact steps of a daemon that has this folder on its PYTHONPATH.

A file `crash-at` in its directory names a step and a number: the process is killed when it has
passed that step so many times. While the file named by DISK_FULL_WHILE exists, every fsync fails.
With HANG_ONCE, the first transaction of a delta never returns. MSK_TOKEN_SECONDS shortens the
life of MSK's tokens.
"""

import errno
import itertools
import os
import signal
import threading
from pathlib import Path

import confluent_kafka

_passed = 0
_fsync, _replace = os.fsync, Path.replace


def _armed():
    try:
        name, count = Path("crash-at").read_text().split()
    except (OSError, ValueError):
        return None, 0
    return name, int(count)


def step(name, last_act=lambda: None):
    global _passed
    armed, count = _armed()
    if armed is None:
        _passed = 0
    elif armed == name and (_passed := _passed + 1) >= count:
        last_act()
        os.kill(os.getpid(), signal.SIGKILL)


def fsync(descriptor):
    if Path(os.environ.get("DISK_FULL_WHILE", "/nonexistent")).exists():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if Path(f"/dev/fd/{descriptor}").is_dir():
        step("checkpoint.renamed")
    else:
        half = os.fstat(descriptor).st_size // 2
        step("checkpoint.half_written", lambda: os.ftruncate(descriptor, half))
    _fsync(descriptor)


def replace(self, target):
    step("checkpoint.rotated" if self.suffix == ".tmp" else "checkpoint.written")
    return _replace(self, target)


def _role():
    return "snapshot" if threading.current_thread().name.startswith("saver") else "publish"


_publications = itertools.count(1)  # The seed and the definition come before any delta.


class Producer(confluent_kafka.Producer):
    def begin_transaction(self):
        super().begin_transaction()
        step(f"{_role()}.begun")

    def produce(self, *arguments, **options):
        super().produce(*arguments, **options)
        step(f"{_role()}.chunk_sent", lambda: self.flush(10))

    def commit_transaction(self, *arguments):
        if _role() == "publish" and "HANG_ONCE" in os.environ and next(_publications) == 3:
            threading.Event().wait()
        step(f"{_role()}.all_sent", lambda: self.flush(10))
        super().commit_transaction(*arguments)
        step(f"{_role()}.committed")


if "MSK_TOKEN_SECONDS" in os.environ:
    from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

    MSKAuthTokenProvider.DEFAULT_TOKEN_EXPIRY_SECONDS = int(os.environ["MSK_TOKEN_SECONDS"])

os.fsync, Path.replace, confluent_kafka.Producer = fsync, replace, Producer
