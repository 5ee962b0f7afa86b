"""Worker processes pinned to cores. One that dies or hangs is replaced, and its call redone."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from ringrfi.base.shipped import child_environment
from ringrfi.errors import RingrfiError
from ringrfi.kernels.first_run import has_compiled

Result = TypeVar("Result")

PREPARE_TIMEOUT_S = 900.0  # compiling on a slow core, or faulting in tens of gigabytes
_TICK_S = 0.05
_START_ALLOWANCE_S = 10.0  # a new worker must import numba and load its kernels
_MOST_ATTEMPTS = 5
_WORKER_PROGRAM = "from ringrfi.daemon.workers.worker import serve; serve()"


def shares(count: int, workers: int) -> list[slice]:
    """Split a count into one run for each worker, as evenly as it goes."""
    return [slice(count * i // workers, count * (i + 1) // workers) for i in range(workers)]


def compile_aside(warm_up: Callable[[], Any], avoiding: Sequence[int]) -> "Future[None]":
    """Run a warm-up in a process of its own, so that workers later find its kernels cached."""
    done: Future[None] = Future()
    core = min(os.sched_getaffinity(0), key=lambda each: each in avoiding)

    def run() -> None:
        try:
            with contextlib.closing(
                Pool([core], warm_up, PREPARE_TIMEOUT_S, lambda *_: None)
            ) as pool:
                pool.run([os.getpid])
        except (RingrfiError, OSError) as error:
            done.set_exception(RingrfiError(str(error)))
        else:
            done.set_result(None)

    threading.Thread(target=run, daemon=True).start()
    return done


class _Worker:
    def __init__(self, core: int) -> None:
        self.core = core
        self.replies_owed = 0
        self.started = False
        ours, theirs = socket.socketpair()
        with theirs:
            arguments = map(str, (theirs.fileno(), core, os.getpid()))
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _WORKER_PROGRAM, *arguments],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=child_environment() | {"OPENBLAS_NUM_THREADS": "1"},
                process_group=0,  # Ctrl-C is for the coordinator, which finishes the block
            )
        self.connection = Connection(ours.detach())

    def send(self, call: Callable[[], Any]) -> None:
        self.replies_owed += 1
        with contextlib.suppress(OSError):  # a dead worker shows when its reply is read
            self.connection.send(call)

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        self.connection.close()


class Pool:
    """`warm_up` is the first call of every worker. `on_replace` is told a core and a reason."""

    def __init__(
        self,
        cores: Sequence[int],
        warm_up: Callable[[], Any],
        timeout_s: float,
        on_replace: Callable[[int, str], None],
    ) -> None:
        self.timeout_s = timeout_s
        self._warm_up = warm_up
        self._start_allowance_s = _START_ALLOWANCE_S
        self._on_replace = on_replace
        self._workers = [self._start(core) for core in cores]

    def __len__(self) -> int:
        return len(self._workers)

    @property
    def pids(self) -> list[int]:
        return [worker.process.pid for worker in self._workers]

    def run(
        self,
        calls: Sequence[Callable[[], Result]],
        timeout_s: float | None = None,
        while_waiting: Callable[[], None] = lambda: None,
    ) -> list[Result]:
        """Give each worker its call, and return their results in order."""
        timeout_s = timeout_s or self.timeout_s
        for worker, call in zip(self._workers, calls, strict=True):
            worker.send(call)
        results: dict[int, Result] = {}
        # Counted in ticks, not by the clock: if the whole daemon is paused, no worker has hung.
        waited_s, attempts = [0.0] * len(self), [0] * len(self)
        while pending := [i for i in range(len(self)) if i not in results]:
            ready = wait([self._workers[i].connection for i in pending], _TICK_S)
            for i in pending:
                worker = self._workers[i]
                allowed_s = timeout_s * 2 ** attempts[i]  # it may only be slow
                allowed_s += 0 if worker.started else self._start_allowance_s
                try:
                    if worker.connection in ready:
                        result = self._receive(worker)
                        waited_s[i] = 0
                        if not worker.replies_owed:
                            results[i] = result
                        continue
                    waited_s[i] += 0 if ready else _TICK_S
                    if waited_s[i] <= allowed_s:
                        continue
                    fault = f"gave no answer in {allowed_s:g} s"
                except (EOFError, OSError):
                    fault = "died"
                waited_s[i], attempts[i] = 0, attempts[i] + 1
                if attempts[i] == _MOST_ATTEMPTS:
                    raise RingrfiError(
                        f"the worker on core {worker.core} {fault}; "
                        f"it has failed {_MOST_ATTEMPTS} times on one block"
                    )
                self._replace(i, fault).send(calls[i])
            if not ready:
                while_waiting()
        return [results[i] for i in range(len(self))]

    def wait_warm(self, while_waiting: Callable[[], None]) -> None:
        """Wait for the warm-ups. Workers that had to compile give way to fresh ones, since the
        compiler keeps over 100 MB that one loading from the cache never takes.
        """
        if any(self.run([has_compiled] * len(self), PREPARE_TIMEOUT_S, while_waiting)):
            self.close()
            started = time.monotonic()
            self._workers = [self._start(worker.core) for worker in self._workers]
            self.run([os.getpid] * len(self), PREPARE_TIMEOUT_S, while_waiting)
            # Where nothing can be cached, every replacement has to compile too.
            self._start_allowance_s = max(_START_ALLOWANCE_S, 2 * (time.monotonic() - started))

    def replace_dead(self) -> None:
        """Between blocks: start a replacement now, so that it is ready when the next comes."""
        for i, worker in enumerate(self._workers):
            if worker.process.poll() is not None:
                self._replace(i, "died")

    def close(self) -> None:
        for worker in self._workers:
            worker.end()

    def _receive(self, worker: _Worker) -> Any:
        succeeded, result = worker.connection.recv()
        if not succeeded:
            raise RingrfiError(f"the worker on core {worker.core} failed: {result}")
        worker.replies_owed -= 1
        worker.started = True
        return result

    def _start(self, core: int) -> _Worker:
        worker = _Worker(core)
        worker.send(self._warm_up)
        return worker

    def _replace(self, i: int, fault: str) -> _Worker:
        old = self._workers[i]
        old.end()  # it must be gone before another process writes its share
        self._workers[i] = self._start(old.core)
        self._on_replace(old.core, fault)
        return self._workers[i]
