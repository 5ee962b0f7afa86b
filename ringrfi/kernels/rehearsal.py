"""Finds the kernels that a call would use, and compiles those that no other process has claimed.

The call runs with every kernel skipped, so it leaves rubbish behind, and gets a process of its
own. A kernel that it fails to reach is compiled when it is needed, as any other would be.
"""

import contextlib
import gc
import os
import pickle
import sys
import threading
import typing
from typing import Any

from numba.core.registry import CPUDispatcher

from ringrfi.kernels.cache import writable_directory
from ringrfi.kernels.first_run import Helper, Rehearsal

Form = tuple[Any, tuple[Any, ...]]  # a kernel, and the types of its arguments

_MOST_CALLS = 10_000  # a loop may be waiting for an answer that only a real kernel gives


def compile_ahead(name: str, rehearsal: Rehearsal) -> None:
    """Wait for all its kernels to be cached, the rare ones too. Callers at one time share them."""
    directory = writable_directory()
    if directory is None or (done := directory / f"{name}.rehearsed").exists():
        return
    with contextlib.suppress(OSError):
        helper = Helper(rehearsal, from_last=False)
        try:
            if helper.process.wait() == 0:
                done.touch()
        finally:
            helper.end()


def serve() -> None:
    gc.set_threshold(100_000)  # as in `__main__`
    rehearsal, from_last = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    usual, rare = (forms_reached(rehearsal, answer) for answer in (False, True))
    for kernel, signature in dict.fromkeys([*(usual[::-1] if from_last else usual), *rare]):
        if not kernel._cache.holds(signature) and kernel._cache.claim(signature):
            kernel.compile(signature)
            if not kernel._cache.holds(signature):
                os._exit(1)  # the disk is full, so nobody would gain
    os._exit(0)


def forms_reached(rehearsal: Rehearsal, answer: bool) -> list[Form]:
    """In order, when each kernel returns `answer` as the type that its annotation names."""
    forms: list[Form] = []

    def skip(kernel: Any, *arguments: Any) -> Any:
        if len(forms) == _MOST_CALLS:
            raise TimeoutError
        forms.append((kernel, tuple(map(kernel.typeof_pyval, arguments))))
        return lambda *_: _as_type(answer, typing.get_type_hints(kernel.py_func)["return"])

    CPUDispatcher._compile_for_args = skip
    with contextlib.suppress(Exception):
        rehearsal()
    del CPUDispatcher._compile_for_args  # back to the inherited one
    return list(dict.fromkeys(forms))


def _as_type(answer: bool, kind: Any) -> Any:
    if typing.get_origin(kind) is tuple:
        return tuple(_as_type(answer, part) for part in typing.get_args(kind))
    return kind(answer) if kind in (bool, int, float) else None


def _end_with_parent() -> None:
    sys.stdin.buffer.read()
    os._exit(1)
