"""Sharing a list of tasks among threads."""

import _thread
from collections import deque
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, TypeVar

from .._core.problems.problem import Cancelled
from .._limits import usable_cores

Task = TypeVar("Task")


def thread_count(workers: Any, fits: int = 2) -> int:
    is_whole = isinstance(workers, (int, Integral))
    if workers is None or (is_whole and workers == -1):
        return usable_cores() if fits > 1 else 1
    if not is_whole or int(workers) < 1:
        raise ValueError(f"`workers` must be None, -1 or a positive integer, not {workers!r}.")
    return int(workers)


def share(
    tasks: Sequence[Task],
    threads: int,
    make_worker: Callable[[bytearray | None], Callable[[Task], None]],
) -> None:
    """Do every task, or raise the first error once all threads have stopped.

    The calling thread works too, and is the one that sees Ctrl-C. The others' workers get a flag
    whose first byte tells them to give up.
    """
    if min(threads, len(tasks)) <= 1:
        do = make_worker(None)
        for task in tasks:
            do(task)
        return
    waiting, cancelled = deque(tasks), bytearray(1)
    errors: list[BaseException] = []

    def work(flag: bytearray | None) -> None:
        do = make_worker(flag)
        while not cancelled[0]:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            do(task)

    def help_out(busy: _thread.LockType) -> None:
        try:
            work(cancelled)
        except Cancelled:
            pass
        except BaseException as error:
            errors.append(error)
            cancelled[0] = 1
        finally:
            busy.release()

    def wait() -> None:
        for busy in helpers:
            with busy:
                pass

    helpers: list[_thread.LockType] = []
    try:
        for _ in range(min(threads, len(tasks)) - 1):
            busy = _thread.allocate_lock()
            busy.acquire()
            try:
                # threading.Thread would wait for the thread to start: a thousand fits' time.
                _thread.start_new_thread(help_out, (busy,))
            except RuntimeError:  # the system allows no more
                break
            helpers.append(busy)
        work(None)
        wait()
    finally:
        cancelled[0] = 1
        wait()
    if errors:
        raise errors[0]
