"""What a filter keeps of each beam from one block to the next."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

Memory = dict[str, Any]
Recall = Callable[[], AbstractContextManager[Memory]]  # a block's turn at its beam's memory


class Memories:
    """A beam's memory is empty again at any block that does not follow its last."""

    def __init__(self) -> None:
        self._beams: dict[int, tuple[int, Memory]] = {}

    @contextmanager
    def of(self, beam: int, index: int) -> Iterator[Memory]:
        expected, memory = self._beams.pop(beam, (index, {}))
        if index != expected:
            memory = {}
        yield memory
        self._beams[beam] = index + 1, memory


class SharedMemories(Memories):
    """For threads that clean one beam: a block that has joined the queue waits for its turn."""

    def __init__(self) -> None:
        super().__init__()
        self._changed = threading.Condition()
        self._queue: set[int] = set()

    def join(self, index: int) -> int:
        with self._changed:
            self._queue.add(index)
        return index

    def leave(self, index: int) -> None:
        with self._changed:
            self._queue.discard(index)
            self._changed.notify_all()

    @contextmanager
    def of(self, beam: int, index: int) -> Iterator[Memory]:
        with self._changed:
            self._changed.wait_for(lambda: index not in self._queue or index == min(self._queue))
        with super().of(beam, index) as memory:
            yield memory
        self.leave(index)
