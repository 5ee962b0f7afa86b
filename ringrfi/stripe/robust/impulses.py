"""Removes impulses that cover part of the band: bright patches that dispersion does not explain."""

import numpy as np
from numpy import float32

from ringrfi.arrays import Array
from ringrfi.jit import inlined, kernel, routine
from ringrfi.stripe.robust.picture import Picture

_SEED_SIGMAS = 4.2  # one cell this bright starts a patch,
_PAIR_SIGMAS = 6.2  # as do two neighbouring sub-bands that add up to this,
_GROW_SIGMAS = 2.3  # and it grows through cells this bright
_LEAST_SNR = 6.0
_LEAST_BURST_CELLS = 12
_DM_STEP = 1.5


@kernel
def remove_impulses(picture: Picture, delays: Array, has_burst: Array) -> None:
    """`delays` is each sub-band's, in samples, at the lowest DM that must be kept.

    `has_burst` is set for the sub-bands that a clearly dispersed patch crosses.
    """
    z, usable = picture.residual, picture.usable
    spectra, subbands = z.shape
    seen, cells = np.empty((spectra, subbands), np.bool_), np.empty(z.size, np.int32)
    seen.fill(False)
    for t in range(spectra):
        seeds = 0
        for band in range(subbands - 1):
            seeds += _is_seed(z[t, band] * usable[band], z[t, band + 1] * usable[band + 1])
        for band in range(subbands - 1 if seeds else 0):
            here, beside = z[t, band] * usable[band], z[t, band + 1] * usable[band + 1]
            start = band + (beside > here)
            if _is_seed(here, beside) and not seen[t, start]:
                patch = cells[: _grow(picture, t, start, seen, cells)]
                if _is_undispersed(picture, patch, delays):
                    for cell in patch:
                        row, column = divmod(cell, subbands)
                        picture.removed[row, column] += z[row, column]
                        z[row, column] = 0
                elif _is_dispersed(z, patch, delays):
                    for cell in patch:
                        has_burst[cell % subbands] = True


@inlined
def _is_seed(here: float, beside: float) -> bool:
    return bool(
        (max(here, beside) > float32(_SEED_SIGMAS)) | (here + beside > float32(_PAIR_SIGMAS))
    )


@routine
def _grow(picture: Picture, t: int, band: int, seen: Array, cells: Array) -> int:
    """List the bright cells that touch this one, corners included. Returns how many."""
    z = picture.residual
    spectra, subbands = z.shape
    cells[0], seen[t, band], count, done = t * subbands + band, True, 1, 0
    while done < count:
        t, band = divmod(cells[done], subbands)
        done += 1
        for row in range(max(t - 1, 0), min(t + 2, spectra)):
            for column in range(max(band - 1, 0), min(band + 2, subbands)):
                if not seen[row, column] and z[row, column] * picture.usable[column] > _GROW_SIGMAS:
                    cells[count], seen[row, column] = row * subbands + column, True
                    count += 1
    return count


@routine
def _is_undispersed(picture: Picture, patch: Array, delays: Array) -> bool:
    """True only on evidence: a patch too small or too cut off to tell may be a burst."""
    z = picture.residual
    spectra, subbands = z.shape
    low, high, mass, moment, square = subbands, 0, 0.0, 0.0, 0.0
    first, last = spectra, 0
    for cell in patch:
        t, band = divmod(cell, subbands)
        low, high, first, last = min(low, band), max(high, band), min(first, t), max(last, t)
        mass, moment, square = (
            mass + z[t, band],
            moment + z[t, band] * t,
            square + z[t, band] * t * t,
        )
    middle = moment / mass
    # The length of the top hat with the patch's spread in time: faint fringes hardly count.
    length = max(round(np.sqrt(12 * max(square / mass - middle * middle, 0.0) + 1)), 1)
    sweep = abs(delays[high] - delays[low])
    if low == high or ((first == 0 or last == spectra - 1) and sweep < 2 * length + 2):
        return False
    if _arrival_scatter(z, patch, low, high, middle) > max(sweep / 7, 0.3 + 0.05 * length):
        return False

    start = middle - (length - 1) / 2
    flat = _track_snr(picture, delays, low, high, low, high, start, length, 0.0)
    if flat < _LEAST_SNR:
        return False
    factor, reach = 1.0, high - low + 1
    while factor == 1 or 0 < factor * sweep < 4 * length * reach:
        for beyond in (0, reach):
            ends = max(low - beyond, 0), min(high + beyond, subbands - 1)
            if _track_snr(picture, delays, *ends, low, high, start, length, factor) >= flat:
                return False
        factor *= _DM_STEP
    return True


@routine
def _is_dispersed(z: Array, patch: Array, delays: Array) -> bool:
    """Whether the patch's times follow the delays, at half of the lowest DM or more."""
    mass = t1 = d1 = tt = dd = td = 0.0
    for cell in patch:
        t, band = divmod(cell, z.shape[1])
        weight, delay = min(z[t, band], 10.0), delays[band]
        mass, t1, d1 = mass + weight, t1 + weight * t, d1 + weight * delay
        tt, dd, td = tt + weight * t * t, dd + weight * delay * delay, td + weight * t * delay
    tt, dd, td = tt - t1 * t1 / mass, dd - d1 * d1 / mass, td - t1 * d1 / mass
    return len(patch) >= _LEAST_BURST_CELLS and td > 0.5 * dd > 1e-6 and td * td > 0.25 * tt * dd


@routine
def _arrival_scatter(z: Array, patch: Array, low: int, high: int, middle: float) -> float:
    """The rms, over the patch's sub-bands, of when it arrives in each."""
    sums = np.empty((high - low + 1, 2))
    sums.fill(0)
    for cell in patch:
        t, band = divmod(cell, z.shape[1])
        sums[band - low, 0] += z[t, band]
        sums[band - low, 1] += z[t, band] * (t - middle)
    # Weighted by brightness, but only so far: a bright impulse must not hide a burst it touches.
    weight = scatter = 0.0
    for mass, moment in sums:
        weight += min(mass, 20.0)
        scatter += min(mass, 20.0) * (moment / mass) ** 2
    return np.sqrt(scatter / weight)


@routine
def _track_snr(
    picture: Picture,
    delays: Array,
    first_band: int,
    last_band: int,
    low: int,
    high: int,
    start: float,
    length: int,
    factor: float,
) -> float:
    """The S/N along `factor` times the delays, passing through the middle of low..high."""
    z, pivot = picture.residual, (delays[low] + delays[high]) / 2
    summed, count = 0.0, 0
    for band in range(first_band, last_band + 1):
        if picture.usable[band]:
            first = round(start + factor * (delays[band] - pivot))
            for t in range(max(first, 0), min(first + length, len(z))):
                summed, count = summed + z[t, band], count + 1
    return summed / np.sqrt(max(count, 1))
