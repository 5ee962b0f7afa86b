"""What a common mask and the IA beam's mask gain, on beams that pick up unequal interference."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.evaluate import scenes
from ringrfi.evaluate.sky import Filters, Row, measure
from ringrfi.offline.spectra import stripe_for
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.simulate.interference import NARROWBAND
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.many_beams import CommonVote, Persistence
from ringrfi.stripe.report import StripeReport
from ringrfi.stripe.settings import StripeSettings

# Of the IA beam's interference. The scored beam's is too weak for its own tests to be sure of.
_SCORED_COUPLING = 0.2
_OTHER_COUPLINGS = (0.5, 0.7, 1.0, 1.0, 1.0)  # four more PC beams, then the IA beam
_CHANNELS = 2048
_OPTIONS = ("alone", "common mask", "IA mask")
_IA_BLOCKS = 4


def run_beams(band: int, blocks: int, seed: int, filters: Filters) -> Iterator[Row]:
    """Only narrow-band interference is simulated: no channel mask can help with impulses."""
    axes = scenes.band_axes(band, _CHANNELS)
    empty = Sky(axes, scenes.BLOCK_SAMPLES, seed, kinds=NARROWBAND, faults=False)
    bursts = scenes.faint_bursts(axes, scenes.LEAST_DM[band], blocks * scenes.BLOCK_S, seed)
    faint = replace(empty, bursts=bursts)
    twin_snr = measure(faint, scenes.observe(faint.twin(), blocks)).sum()
    scored = {sky: scenes.observe(sky, blocks, 0, _SCORED_COUPLING) for sky in (empty, faint)}
    # Faint bursts get nothing flagged, so the other beams' votes serve both skies.
    others = [
        scenes.observe(empty, blocks, beam, each) for beam, each in enumerate(_OTHER_COUPLINGS, 1)
    ]

    def score(case: tuple[str, StripeSettings]) -> list[Row]:
        name, settings = case
        stripe = stripe_for(axes, settings)
        reports = [
            [stripe.clean(block, np.empty_like(block)) for block in np.split(beam, blocks)]
            for beam in others
        ]
        rows = []
        for option in _OPTIONS:
            triggers, snrs = (
                measure(sky, _cleaned(sky, scored[sky], settings, option, reports))
                for sky in (empty, faint)
            )
            rows.append(
                {"band": band, "filter": name, "option": option}
                | {
                    "faint_kept": round(float(snrs.sum() / twin_snr), 3),
                    "false_triggers": int(triggers[0]),
                }
            )
        return rows

    cases = [(name, settings) for name, settings in filters.items() if settings]
    for rows in in_order(score, cases, available_cores()):
        yield from rows


def _cleaned(
    sky: Sky,
    spectra: Array,
    settings: StripeSettings,
    option: str,
    others: list[list[StripeReport]],
) -> Array:
    """One beam as the daemon would clean it, given the other beams' reports, the IA's last."""
    stripe, out = stripe_for(sky.axes, settings), np.empty_like(spectra)
    vote, history, blocks = CommonVote(), Persistence(_IA_BLOCKS, 0.5), len(others[0])
    for report in others[-1][:_IA_BLOCKS]:  # as if the IA daemon had been running for a while
        shared = history.add([report])
    for index, (block, target) in enumerate(
        zip(np.split(spectra, blocks), np.split(out, blocks), strict=True)
    ):
        report = stripe.clean(block, target, shared_mask=shared if option == "IA mask" else None)
        shared = history.add([others[-1][index]])
        if option == "common mask":
            common = vote.channels([report, *(beam[index] for beam in others[:-1])])
            stripe.replace_channels(target, common & ~report.channel_mask, beam=0, index=index)
    return out
