"""STRIPE in the daemon: the coordinator's side. Each worker takes a run of beams."""

from collections.abc import Callable
from functools import partial
from statistics import fmean

from ringrfi.config.schema import StripeSection
from ringrfi.daemon import stripe_work, worker
from ringrfi.daemon.pool import Pool, shares
from ringrfi.daemon.stage import Job, Outcome
from ringrfi.rings.mapping import RingAddress
from ringrfi.rings.model import BlockInfo
from ringrfi.seeds import seed_or_random
from ringrfi.stripe.report import StripeReport


class StripeStage:
    def __init__(self, section: StripeSection) -> None:
        self.reconfigure(section)

    def reconfigure(self, section: StripeSection) -> None:
        self._settings = section.filter.changed(seed=seed_or_random(section.filter.seed))
        self._channels = section.channels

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
        return _outcome(reports, job.block.observation.first_beam)

    def fill(self, pool: Pool, job: Job) -> None:
        beams = shares(job.sink.layout.beams, len(pool))
        pool.run([partial(stripe_work.fill, self._settings, job, share) for share in beams])

    def published(self, info: BlockInfo) -> None:
        return

    def close(self) -> None:
        return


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
