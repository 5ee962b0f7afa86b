"""STRIPE in the daemon: the coordinator's side. Each worker takes a run of beams."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from statistics import fmean
from typing import Any

import numpy as np

from ringrfi.base.band import Axes
from ringrfi.base.logs import get_logger
from ringrfi.base.seeds import seed_or_random
from ringrfi.config.schema import StripeSection
from ringrfi.daemon.filters import stripe_work
from ringrfi.daemon.filters.bookkeeper import Bookkeeper
from ringrfi.daemon.filters.shared_mask import MaskFollower, MaskPublisher
from ringrfi.daemon.filters.stage import Job, Outcome
from ringrfi.daemon.workers import worker
from ringrfi.daemon.workers.pool import Pool, shares
from ringrfi.formats.masks.mask import settings_in_force
from ringrfi.rings.mapping import BlockAddress
from ringrfi.rings.model import BlockInfo
from ringrfi.stripe.many_beams import CommonVote, with_common
from ringrfi.stripe.reach import reach_warnings
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.settings import StripeSettings

_zap_warning = lru_cache(maxsize=1)(StripeSettings.zap_warning)  # it is asked at every block
_in_force = lru_cache(maxsize=1)(settings_in_force)
_BYPASSED = "bypass is on: the data are scaled, and no interference is removed"


class StripeStage:
    def __init__(self, section: StripeSection) -> None:
        self.reconfigure(section)
        self._books = Bookkeeper(section.record, section.output_ring.name)
        self._vote = CommonVote() if section.common_mask else None
        self._publisher = MaskPublisher(section.publish_mask) if section.publish_mask else None
        self._follower = MaskFollower(section.follow_mask) if section.follow_mask else None
        self._reports: list[StripeReport] = []
        self._warned_of: tuple[Axes, StripeSettings, int] | None = None
        self._samples = 0  # in a full block of the last job's

    def reconfigure(self, section: StripeSection) -> None:
        self._settings = section.filter.changed(seed=seed_or_random(section.filter.seed))
        self._asked, self._channels = section.filter, section.channels
        self._input_types = ("uint8", "float32") if section.psrdada else ("uint8",)

    def warm_up(self) -> Callable[[], None]:
        return self._warm_up_with(self._settings)

    def warm_up_for(self, section: StripeSection) -> Callable[[], None] | None:
        if section.filter.at_work.preset == self._settings.at_work.preset:
            return None
        return self._warm_up_with(section.filter)

    def _warm_up_with(self, settings: StripeSettings) -> Callable[[], None]:
        return partial(stripe_work.warm_up, settings.at_work, self._channels, self._input_types)

    def touches(self, ring: BlockAddress, workers: int) -> list[Callable[[], None]]:
        return [partial(worker.touch, ring, beams) for beams in shares(ring.layout.beams, workers)]

    def clean(self, pool: Pool, job: Job) -> Outcome:
        seen, layout = job.block.observation, job.source.layout
        axes = seen.axes(layout.channels)
        self._warn_of_reach(axes, layout.samples)
        shared = self._follower.mask_for(axes) if self._follower else None
        beams = shares(layout.beams, len(pool))
        calls = [partial(stripe_work.clean, self._settings, job, shared, share) for share in beams]
        reports = [report for share in pool.run(calls) for report in share]
        if self._vote:
            common = self._vote.channels(reports)
            extra = [common & ~report.channel_mask for report in reports]
            if np.any(extra):
                work = partial(stripe_work.replace_channels, self._settings, job)
                pool.run([partial(work, extra[share], share) for share in beams])
                reports = list(map(with_common, reports, extra))
        self._reports, self._samples = reports, layout.samples
        outcome = _outcome(reports, seen.first_beam)
        idle_zap = _zap_warning(self._settings, axes)
        shared_masks = [helper.trouble for helper in (self._publisher, self._follower) if helper]
        bypassed = _BYPASSED * self._settings.bypass
        troubles = filter(None, [bypassed, idle_zap, *self._books.troubles, *shared_masks])
        return replace(outcome, warnings=(*outcome.warnings, *troubles))

    def _warn_of_reach(self, axes: Axes, samples: int) -> None:
        """Once, before the first block of a band or of new settings."""
        if self._warned_of != (case := (axes, self._settings, samples)):
            self._warned_of = case
            for warning in reach_warnings(*case):
                get_logger(daemon="stripe").warning("some bursts are out of reach", why=warning)

    def fill(self, pool: Pool, job: Job) -> None:
        beams = shares(job.sink.layout.beams, len(pool))
        pool.run([partial(stripe_work.fill, self._settings, job, share) for share in beams])
        layout = job.sink.layout
        nothing = StripeReport(
            np.zeros(layout.channels, np.uint8), np.ones(job.block.valid_samples, np.bool_)
        )
        self._reports, self._samples = [nothing] * layout.beams, layout.samples

    def published(self, info: BlockInfo) -> None:
        seen = info.observation
        axes = seen.axes(len(self._reports[0].channel_reasons))
        if self._publisher and not info.lost:
            self._publisher.add(axes, self._reports)
        self._books.add(info, self._samples, self._settings, self._reports)

    def timed(self, speedup: float | None, lost_blocks: int) -> None:
        self._books.timed(speedup, lost_blocks)

    def figures(self) -> dict[str, Any]:
        if self._warned_of is None:  # `min_dm` may depend on a band that is not yet known
            return self._books.figures
        return self._books.figures | {"settings": _in_force(self._asked, self._warned_of[0])}

    def close(self) -> None:
        for helper in (self._books, self._publisher, self._follower):
            if helper:
                helper.close()


def _outcome(reports: list[StripeReport], first_beam: int) -> Outcome:
    fractions = [report.flagged_fraction for report in reports]
    troubled: dict[str, list[str]] = {}
    for beam, report in enumerate(reports, first_beam):
        if warning := report.warning:
            troubled.setdefault(warning, []).append(str(beam))
    return Outcome(
        flagged_fraction=fmean(fractions),
        streams={
            str(beam): {"flagged_fraction": round(fraction, 6)}
            for beam, fraction in enumerate(fractions, first_beam)
        },
        warnings=tuple(f"beam {', '.join(beams)}: {why}" for why, beams in troubled.items()),
        all_fill=min(fractions) == 1,
    )
