"""Runs numbered jobs on several cores. The kernels and file calls release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0))


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int, *, lean: bool = False
) -> Generator[Result, None, None]:
    """Each item's result, in order, with only a few in hand at a time; if `lean`, the fewest."""
    if threads == 1:
        yield from map(work, items)
        return
    most = threads if lean else 2 * threads
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as executor:
        try:
            for item in items:
                pending.append(executor.submit(work, item))
                while pending and (len(pending) > most or pending[0].done()):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            executor.shutdown(cancel_futures=True)


def per_thread(make: Callable[[], Result]) -> Callable[[], Result]:
    """A getter that gives each thread its own."""
    local = threading.local()

    def get() -> Result:
        if not hasattr(local, "value"):
            local.value = make()
        value: Result = local.value
        return value

    return get
