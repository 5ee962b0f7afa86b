"""STRIPE in the daemon: the coordinator's side. Each worker takes a run of beams."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from statistics import fmean

import numpy as np

from ringrfi.config.schema import StripeSection
from ringrfi.daemon import stripe_work, worker
from ringrfi.daemon.pool import Pool, shares
from ringrfi.daemon.recorder import Recorder
from ringrfi.daemon.stage import Job, Outcome
from ringrfi.formats.mask import MaskBlock, header_line
from ringrfi.rings.mapping import RingAddress
from ringrfi.rings.model import BlockInfo
from ringrfi.seeds import seed_or_random
from ringrfi.stripe.report import StripeReport


class StripeStage:
    def __init__(self, section: StripeSection) -> None:
        self.reconfigure(section)
        record = section.record
        self._recorder = Recorder(record, section.output_ring.name) if record else None
        self._reports: list[StripeReport] = []

    def reconfigure(self, section: StripeSection) -> None:
        self._settings = section.filter.changed(seed=seed_or_random(section.filter.seed))
        self._channels, self._samples = section.channels, section.samples

    def warm_up(self) -> Callable[[], None]:
        return partial(stripe_work.warm_up, self._settings, self._channels)

    def touches(self, ring: RingAddress, workers: int) -> list[Callable[[], None]]:
        return [partial(worker.touch, ring, beams) for beams in shares(ring.layout.beams, workers)]

    def clean(self, pool: Pool, job: Job) -> Outcome:
        calls = [
            partial(stripe_work.clean, self._settings, job, beams)
            for beams in shares(job.source.layout.beams, len(pool))
        ]
        reports = [report for share in pool.run(calls) for report in share]
        self._reports = reports
        outcome = _outcome(reports, job.block.observation.first_beam)
        trouble = filter(None, [self._recorder.trouble] if self._recorder else [])
        return replace(outcome, warnings=(*outcome.warnings, *trouble))

    def fill(self, pool: Pool, job: Job) -> None:
        beams = shares(job.sink.layout.beams, len(pool))
        pool.run([partial(stripe_work.fill, self._settings, job, share) for share in beams])
        layout = job.sink.layout
        nothing = StripeReport(
            np.zeros(layout.channels, np.uint8), np.ones(job.block.valid_samples, np.bool_)
        )
        self._reports = [nothing] * layout.beams

    def published(self, info: BlockInfo) -> None:
        if self._recorder:
            seen = info.observation
            axes = seen.axes(len(self._reports[0].channel_reasons))
            self._recorder.add(
                header_line(axes, seen.start_ns, seen.source, self._settings),
                [
                    MaskBlock(beam, info.index * self._samples, report, info.lost)
                    for beam, report in enumerate(self._reports, seen.first_beam)
                ],
            )

    def close(self) -> None:
        if self._recorder:
            self._recorder.close()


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
