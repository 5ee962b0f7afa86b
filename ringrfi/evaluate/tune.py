"""The paper's grid search: the kappa and omega that give a pulsar its best folded S/N."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import SettingsError
from ringrfi.evaluate.fold import Folder, profile_snr
from ringrfi.formats.base.spectra import SpectraFile, check_band
from ringrfi.offline.spectra import stripe_for
from ringrfi.offline.threads import available_cores, in_order
from ringrfi.stripe.settings import StripeSettings
from ringrfi.stripe.short_block import clean_short_block

KAPPAS = (
    *(step / 2 for step in range(15)),
    8.0,
    9.0,
    10.0,
    12.0,
    14.0,
    16.0,
    19.0,
    22.0,
    26.0,
    30.0,
)
OMEGAS_S = tuple(step / 10 for step in range(1, 10))


@dataclass(frozen=True, eq=False)
class Tuning:
    name: str
    snr: Array  # [kappa, omega]
    unfiltered_snr: float

    @property
    def best(self) -> tuple[float, float]:
        row, column = np.unravel_index(np.argmax(self.snr), self.snr.shape)
        return KAPPAS[row], OMEGAS_S[column]


def folder_for(source: SpectraFile, period_s: float, dm: float) -> Folder:
    check_band(source.path, source.axes)
    if source.samples * source.axes.sample_time < 2 * period_s:
        raise SettingsError(f"{source.path} is shorter than two periods")
    return Folder(source.axes, period_s, dm)


def tune(
    source: SpectraFile,
    folder: Folder,
    settings: StripeSettings,
    block_samples: int,
    advance: Callable[[float], None],
) -> Tuning:
    """Each block is read once, and cleaned and folded at every point of the grid."""
    folded = np.zeros((len(KAPPAS), len(OMEGAS_S), 2, folder.bins))
    unfiltered = np.zeros((2, folder.bins))
    # One seed for all, so that the grid's differences are not those of the replacement noise.
    settings = settings.changed(seed=settings.seed or 0)
    points = [settings.changed(kappa=kappa, omega=omega) for kappa in KAPPAS for omega in OMEGAS_S]
    threads = available_cores()

    def fold_one(blocks: tuple[Array | None, Array], index: int, point: StripeSettings) -> Array:
        (before, block), stripe = blocks, stripe_for(source.axes, point)
        out = np.empty(block.shape, np.uint8)
        if before is not None and len(block) < len(before):
            clean_short_block(stripe, before, block, out, index=index)
        else:
            stripe.clean(block, out, index=index)
        return folder.fold(out, index * block_samples)

    before = None
    for index, start in enumerate(range(0, source.samples, block_samples)):
        block = source.read(start, min(block_samples, source.samples - start))
        unfiltered += folder.fold(block, start)
        results = list(in_order(partial(fold_one, (before, block), index), points, threads))
        folded += np.reshape(results, folded.shape)
        before = block
        advance(len(block))
    snr = np.array([[profile_snr(each) for each in row] for row in folded])
    name = source.path.name + ("" if source.beam is None else f" beam {source.beam}")
    return Tuning(name, snr, profile_snr(unfiltered))
