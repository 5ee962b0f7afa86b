"""What the daemon's loop asks of a filter."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from ringrfi.daemon.workers.pool import Pool
from ringrfi.rings.mapping import BlockAddress
from ringrfi.rings.model import BlockInfo


@dataclass(frozen=True)
class Job:
    """One block on its way from ring to ring."""

    source: BlockAddress
    sink: BlockAddress
    block: BlockInfo  # numbered as in the input ring
    sink_number: int
    follows_full_block: bool = False  # a short block may borrow samples from the one before


@dataclass(frozen=True)
class Outcome:
    flagged_fraction: float
    streams: dict[str, dict[str, Any]] = field(default_factory=dict)  # by beam or input name
    warnings: tuple[str, ...] = ()
    all_fill: bool = False  # nothing of the sky is left in any beam or input


class Stage(Protocol):
    """The coordinator's side of a filter. The work itself happens in the pool."""

    def reconfigure(self, section: Any) -> None:
        """Take the filter settings of a config section, from the next block on."""

    def warm_up(self) -> Callable[[], None]:
        """A call that makes a worker compile or load every kernel it will need."""

    def warm_up_for(self, section: Any) -> Callable[[], None] | None:
        """The like for new settings, if they need other kernels."""

    def touches(self, ring: BlockAddress, workers: int) -> list[Callable[[], None]]:
        """For each worker, a call that faults in its share of a ring."""

    def clean(self, pool: Pool, job: Job) -> Outcome: ...

    def fill(self, pool: Pool, job: Job) -> None:
        """Write noise in place of a lost block."""

    def published(self, info: BlockInfo) -> None:
        """The block of the last `clean` or `fill` has gone out."""

    def timed(self, speedup: float | None, lost_blocks: int) -> None:
        """The speed-up of the block just published, or how many more have been lost."""

    def figures(self) -> dict[str, Any]:
        """What it adds to the status."""

    def close(self) -> None: ...
