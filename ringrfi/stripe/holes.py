"""Holes: samples that are NaN or infinite, as some pipelines mark lost packets.

The steps take only finite blocks, so each hole gets a stand-in that looks like the rest of its
channel. Stand-ins only keep the statistics honest: the output has fill in their place.
"""

from dataclasses import replace

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import kernel
from ringrfi.kernels.noise import NoiseTable, run_starts
from ringrfi.stripe.patch import flat_spectra, with_neighbours
from ringrfi.stripe.report import StripeReport

LEAST_SAMPLES = 16  # fewer give a channel no scale
CLIP_SIGMAS = 3.5
_CLIPPINGS = 2
_SLOPE_SPREAD = 0.3  # how unequally channels are expected to share what the band does as one
_KEY = 0  # no seed, so that what is kept does not depend on one


def with_stand_ins(block: Array, holes: Array, patch: bool, noise: NoiseTable) -> Array:
    """A copy of the block. It is still NaN in the channels that have too little left."""
    with np.errstate(all="ignore"):
        values = block.astype(np.float32 if block.itemsize <= 4 else np.float64, order="C")
        np.copyto(values, np.nan, where=holes)
        flat = flat_spectra(values) if patch else np.zeros(len(block), np.bool_)
        flat[flat] = np.count_nonzero(~holes[flat], axis=1) > 1
        levels = np.fmax.reduce(values[flat], axis=1, keepdims=True)
        usable = ~with_neighbours(flat)
        common, terms = _model(values, usable)
        draw_stand_ins(values, common, terms, noise, _KEY)
    values[flat] = levels  # so that they are patched all the same
    return values


def _model(values: Array, usable: Array) -> tuple[Array, Array]:
    """What the band does as one; and each channel's level, its share of that, and its noise."""
    common, terms = np.zeros(len(values)), np.zeros((3, values.shape[1]))
    level, slope, sigma = terms
    sums = np.empty((6, len(level)))

    def refit() -> None:
        sum_residuals(values, usable, common, terms, sums)
        mean, square, product, mean_common, common_square = sums[1:] / np.maximum(sums[0], 1)
        product -= mean * mean_common
        variance = np.maximum(square - mean**2, 0)
        doubt = variance / (sums[0] * (_SLOPE_SPREAD * slope) ** 2)
        change = np.where(slope > 0, product / (common_square - mean_common**2 + doubt), 0)
        change = np.nan_to_num(change)
        level[:] += mean - change * mean_common
        slope[:] += change
        sigma[:] = np.sqrt(np.maximum(variance - change * product, 0))

    # From one of its own samples, a constant channel stays exactly so.
    level[:] = np.fmin.reduce(values if usable.all() else values[usable], axis=0, initial=np.inf)
    sigma[:] = np.inf
    refit()
    scarce = sums[0] < min(LEAST_SAMPLES, sums[0].max() // 2 + 1)
    for _ in range(_CLIPPINGS):
        refit()
    common[:], slope[:] = _common_part(values, usable, level, sigma), sigma
    refit()
    level[scarce] = np.nan
    return common, terms


def _common_part(values: Array, usable: Array, level: Array, sigma: Array) -> Array:
    """The band's mean in sigmas, so that a drift or a flash does not stop at a hole's edge."""
    totals, counts = np.zeros((2, len(values)))
    sum_band(values, level, np.where(sigma > 0, 1 / sigma, np.nan), totals, counts)
    if not len(seen := np.flatnonzero(usable & (counts > 0))):
        return np.zeros(len(values))
    means, noise_variances = totals[seen] / counts[seen], 1 / counts[seen]
    # Only what exceeds noise: the noise of a few channels, copied to many, would be a flash.
    excess = max(np.average(means**2 - noise_variances, weights=counts[seen] ** 2), 0)
    shrunk = means * excess / (excess + noise_variances)
    return np.asarray(np.interp(np.arange(len(values)), seen, shrunk))


def with_holes(report: StripeReport, holes: Array) -> StripeReport:
    """The report, with the holes among what was replaced."""
    spectra, cut = report.spectrum_mask | holes.all(axis=1), holes.copy()
    for first_channel, stop_channel, first, stop in report.boxes.tolist():
        cut[first:stop, first_channel:stop_channel] = True
    cut &= ~report.channel_mask
    cut[spectra] = False
    boxes = np.empty((np.count_nonzero(cut), 4), np.int32)  # only those in use are touched
    count = list_boxes(cut, boxes)
    return replace(
        report,
        spectrum_mask=spectra,
        boxes=boxes[:count].copy(),
        non_finite_samples=int(np.count_nonzero(holes)),
    )


@kernel
def sum_residuals(values: Array, usable: Array, common: Array, terms: Array, sums: Array) -> None:
    """Each channel's sums of 1, r, r^2, r c, c and c^2, over residuals r that could be noise."""
    sums[:] = 0
    level, slope, sigma = terms[0], terms[1], terms[2]
    residuals, taken = np.empty(len(level)), np.empty(len(level))
    for t in range(len(values)):
        if not usable[t]:
            continue
        row, c = values[t], common[t]
        for j in range(len(row)):
            r = row[j] - level[j] - slope[j] * c
            ordinary = abs(r) <= CLIP_SIGMAS * sigma[j]
            residuals[j], taken[j] = r if ordinary else 0.0, 1.0 if ordinary else 0.0
        for j in range(len(row)):
            sums[0, j] += taken[j]
            sums[1, j] += residuals[j]
            sums[2, j] += residuals[j] * residuals[j]
        if c:
            for j in range(len(row)):
                sums[3, j] += residuals[j] * c
                sums[4, j] += taken[j] * c
                sums[5, j] += taken[j] * c * c


@kernel
def sum_band(values: Array, level: Array, gain: Array, totals: Array, counts: Array) -> None:
    """Each spectrum's sum of clipped sigmas, and how many of those are not NaN."""
    for t in range(len(values)):
        row, total, count = values[t], 0.0, 0
        for j in range(len(row)):
            sigmas = (row[j] - level[j]) * gain[j]
            if sigmas == sigmas:
                total, count = total + min(max(sigmas, -CLIP_SIGMAS), CLIP_SIGMAS), count + 1
        totals[t], counts[t] = total, count


@kernel
def draw_stand_ins(values: Array, common: Array, terms: Array, noise: NoiseTable, key: int) -> None:
    for t in range(len(values)):
        value_at, sign_at = run_starts(key, t, noise.places)
        row, draws, signs = values[t], noise.values[value_at:], noise.signs[sign_at:]
        for j in range(len(row)):
            if row[j] != row[j]:
                sigmas = ((draws[j] ^ signs[j]) + 0.5) / noise.sigma_counts
                row[j] = terms[0, j] + terms[1, j] * common[t] + terms[2, j] * sigmas


@kernel
def list_boxes(mask: Array, boxes: Array) -> int:
    """A mask [time, channel] as `StripeReport.boxes`. Returns how many there are.

    A run of channels joins the box above it, if that has the same ends.
    """
    latest, count = np.full(mask.shape[1], -1), 0  # the last box to start at each channel
    for t in range(len(mask)):
        row, first = mask[t], -1
        for j in range(len(row) + 1):
            if j < len(row) and row[j]:
                first = j if first < 0 else first
            elif first >= 0:
                box = latest[first]
                if box < 0 or boxes[box, 1] != j or boxes[box, 3] != t:
                    latest[first] = box = count
                    boxes[box, 0], boxes[box, 1], boxes[box, 2] = first, j, t
                    count += 1
                boxes[box, 3], first = t + 1, -1
    return count
