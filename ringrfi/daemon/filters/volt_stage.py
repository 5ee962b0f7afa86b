"""VOLT in the daemon: the coordinator's side. Each worker takes a stretch of every input.

The workers measure their windows, the coordinator takes the median, and the workers replace.
"""

from collections.abc import Callable
from functools import partial
from statistics import fmean
from typing import Any, TypeVar

import numpy as np

from ringrfi.base.seeds import seed_or_random
from ringrfi.config.schema import VoltSection
from ringrfi.daemon.filters import volt_work
from ringrfi.daemon.filters.stage import Job, Outcome
from ringrfi.daemon.workers import worker
from ringrfi.daemon.workers.pool import Pool, shares
from ringrfi.rings.mapping import BlockAddress
from ringrfi.rings.model import BlockInfo
from ringrfi.volt.level import Level, VoltReport

Result = TypeVar("Result")


class VoltStage:
    def __init__(self, section: VoltSection) -> None:
        self._levels: list[Level] | None = None
        self.reconfigure(section)

    def reconfigure(self, section: VoltSection) -> None:
        settings = section.filter.changed(seed=seed_or_random(section.filter.seed))
        self._setup = volt_work.Setup(settings, section.sampling, section.inputs)

    def warm_up(self) -> Callable[[], None]:
        return volt_work.warm_up

    def warm_up_for(self, section: VoltSection) -> None:
        return

    def touches(self, ring: BlockAddress, workers: int) -> list[Callable[[], None]]:
        stretches = shares(ring.layout.block_shape[1], workers)
        return [partial(worker.touch, ring, slice(None), rows) for rows in stretches]

    def clean(self, pool: Pool, job: Job) -> Outcome:
        self._levels = levels = self._measure(pool, job)
        calls = self._calls(pool, volt_work.replace, job, levels)
        flagged = np.sum(pool.run(calls), axis=0)
        sampling, samples = self._setup.sampling, job.block.valid_samples
        return _outcome(
            {
                name: VoltReport.of(level, int(count), samples, sampling)
                for name, level, count in zip(self._setup.names, levels, flagged, strict=True)
            }
        )

    def fill(self, pool: Pool, job: Job) -> None:
        # With no block cleaned yet, whatever has overwritten the lost one shows the level.
        self._levels = self._levels or self._measure(pool, job)
        pool.run(self._calls(pool, volt_work.fill, job, self._levels))

    def published(self, info: BlockInfo) -> None:
        return

    def timed(self, speedup: float | None, lost_blocks: int) -> None:
        return

    def figures(self) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        return

    def _measure(self, pool: Pool, job: Job) -> list[Level]:
        by_worker = pool.run(self._calls(pool, volt_work.measure, job))
        return [
            Level.from_mads(np.concatenate([mads for _, mads in parts]), centre=parts[0][0])
            for parts in zip(*by_worker, strict=True)
        ]

    def _calls(
        self, pool: Pool, work: Callable[..., Result], *arguments: object
    ) -> list[Callable[[], Result]]:
        return [partial(work, self._setup, (i, len(pool)), *arguments) for i in range(len(pool))]


def _outcome(reports: dict[str, VoltReport]) -> Outcome:
    dead = [name for name, report in reports.items() if report.dead]
    saturated = [name for name, report in reports.items() if report.saturated]
    troubles = {"dead, and passed through": dead, "saturated": saturated}
    return Outcome(
        flagged_fraction=fmean(report.flagged_fraction for report in reports.values()),
        streams={
            name: {
                "sigma": round(report.sigma, 3),
                "flagged_fraction": round(report.flagged_fraction, 6),
                "dead": report.dead,
                "saturated": report.saturated,
            }
            for name, report in reports.items()
        },
        warnings=tuple(f"input {', '.join(who)}: {why}" for why, who in troubles.items() if who),
        all_fill=len(dead) == len(reports),
    )
