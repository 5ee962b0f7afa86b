"""Removes interference that reaches the whole band at once, with whatever smooth spectrum."""

import numpy as np
from numpy import float32

from ringrfi.arrays import Array
from ringrfi.jit import kernel, routine
from ringrfi.noise import NoiseTable, run_starts
from ringrfi.stripe.robust.picture import Picture, dot
from ringrfi.stripe.running_median import running_median

_MOST_TERMS = 8
_MOST_STEADY_TERMS = 3
_SUBBANDS_A_TERM = 4
_IMPULSE_SIGMAS = 3.0
_DISTURBANCE_SIGMAS, _DISTURBANCE_SPECTRA = 3.5, (1, 4, 16)
_OUTLIER_SIGMAS = 3.5
_REFITS = 4


def steady_terms(sweep_samples: float, sample_time: float) -> int:
    """How many polynomial terms may be removed for any length of time, given min_dm's sweep.

    Each takes about width / sweep of a burst's power. This keeps a 4 ms burst's S/N within 2%.
    """
    width_samples = max(4e-3 / sample_time, 3)
    return int(min(sweep_samples / (30 * width_samples), _MOST_STEADY_TERMS))


@kernel
def remove_broadband(
    picture: Picture, steady: int, sweep_samples: float, noise: NoiseTable, key: int
) -> None:
    """Fit a high order to spectra that hold an impulse, and a low one where that is significant.

    Each fitted term is replaced by noise, not by zero. Otherwise little noise would be left at
    DM 0, and a search that scales each DM to unit noise would trigger on the least remnant.
    """
    z = picture.residual
    spectra, subbands = z.shape
    basis = _polynomials(picture)
    if len(basis) == 0:
        return
    impulsive = _find_impulses(picture, basis[0], sweep_samples)
    disturbed = _find_disturbances(picture, basis[:steady])
    kept, fit = np.empty(subbands, float32), np.empty(subbands, float32)
    for t in range(spectra):
        terms = len(basis) if impulsive[t] else min(steady, len(basis)) * disturbed[t]
        if terms:
            _fit(z[t], picture.usable, basis[:terms], kept, fit)
            value_at, sign_at = run_starts(key, ~t, noise.places)
            for term in range(terms):
                byte = noise.values[value_at + term] ^ noise.signs[sign_at + term]
                draw = float32((byte + 0.5) / noise.sigma_counts)
                for band in range(subbands):
                    fit[band] -= draw * basis[term, band]
            for band in range(subbands):
                z[t, band] -= fit[band]
                picture.removed[t, band] += fit[band]


@routine
def _polynomials(picture: Picture) -> Array:
    """[term, sub-band], orthonormal over the usable sub-bands and carried through the others."""
    usable, subbands = picture.usable, len(picture.usable)
    count, first, last = 0, subbands, 0
    for band in range(subbands):
        if usable[band]:
            count, first, last = count + 1, min(first, band), band
    terms = min(max(count // _SUBBANDS_A_TERM, 1), _MOST_TERMS, count)
    basis, masked = np.empty((terms, subbands), float32), np.empty(subbands, float32)
    for term in range(terms):
        for band in range(subbands):
            across = min(max((2 * band - first - last) / max(last - first, 1), -1.0), 1.0)
            basis[term, band] = (
                basis[term - 1, band] * across if term else np.sqrt(picture.live[band])
            )
        for earlier in range(term + 1):
            for band in range(subbands):
                masked[band] = basis[term, band] * usable[band]
            overlap = dot(masked, 0, basis, earlier * subbands, subbands)
            for band in range(subbands):
                if earlier < term:
                    basis[term, band] -= overlap * basis[earlier, band]
                else:
                    basis[term, band] /= np.sqrt(overlap)
    return basis


@routine
def _find_impulses(picture: Picture, flat: Array, sweep_samples: float) -> Array:
    """Spectra that stand out across most of the band, for less time than a burst takes to cross."""
    z, usable = picture.residual, picture.usable
    spectra, subbands = z.shape
    quarters = np.empty((4, subbands), float32)
    quarters.fill(0)
    count, seen = dot(usable, 0, usable, 0, subbands), 0
    for band in range(subbands):
        quarters[min(int(4 * seen / count), 3), band] = flat[band] * usable[band]
        seen += usable[band] > 0
    whole, weak, slow = np.empty(spectra), np.empty(spectra), np.empty(spectra)
    for t in range(spectra):
        a, b = (
            dot(z, t * subbands, quarters, 0, subbands),
            dot(z, t * subbands, quarters, subbands, subbands),
        )
        c = dot(z, t * subbands, quarters, 2 * subbands, subbands)
        d = dot(z, t * subbands, quarters, 3 * subbands, subbands)
        whole[t] = a + b + c + d
        second_least = min(max(min(a, b), min(c, d)), min(max(a, b), max(c, d)))
        weak[t] = 2 * second_least if count >= 4 else whole[t]  # in sigmas too
    running_median(whole, int(min(max(sweep_samples / 2, 4), 200)), slow)
    impulsive = np.empty(spectra, np.bool_)
    for t in range(spectra):
        excess = whole[t] - slow[t]
        # On top of a bright burst, the ripples of its own spectrum stand out too.
        brief = excess > _IMPULSE_SIGMAS + 0.5 * max(slow[t], 0.0)
        impulsive[t] = brief and weak[t] > min(0.2 * excess, 4.0)
    return impulsive


@routine
def _find_disturbances(picture: Picture, basis: Array) -> Array:
    """Spectra in which a term is significant, either way, on one of a few time scales."""
    z = picture.residual
    spectra, subbands = z.shape
    disturbed, running = np.empty(spectra, np.bool_), np.empty(spectra + 1)
    masked = np.empty(subbands, float32)
    disturbed.fill(False)
    for term in basis:
        for band in range(subbands):
            masked[band] = term[band] * picture.usable[band]
        running[0] = 0
        for t in range(spectra):
            running[t + 1] = running[t] + dot(z, t * subbands, masked, 0, subbands)
        for width in _DISTURBANCE_SPECTRA:
            until = 0
            for t in range(spectra):
                change = running[min(t + width, spectra)] - running[t]
                if change * change > _DISTURBANCE_SIGMAS**2 * width:
                    until = t + width
                disturbed[t] |= t < until
    return disturbed


@routine
def _fit(spectrum: Array, usable: Array, basis: Array, kept: Array, fit: Array) -> None:
    """Least squares, repeated without the sub-bands that stand above it: they may be a burst."""
    subbands = len(spectrum)
    for band in range(subbands):
        kept[band] = spectrum[band] * usable[band]
    for _ in range(_REFITS):
        fit.fill(0)
        for term in range(len(basis)):
            amount = float32(dot(kept, 0, basis, term * subbands, subbands))
            for band in range(subbands):
                fit[band] += amount * basis[term, band]
        above = 0
        for band in range(subbands):
            above += (kept[band] - fit[band]) * usable[band] > float32(_OUTLIER_SIGMAS)
        if not above:
            return
        spread = 0.0
        for band in range(subbands):
            spread += abs(kept[band] - fit[band]) * usable[band]
        limit = max(_OUTLIER_SIGMAS, 2.5 * spread / dot(usable, 0, usable, 0, subbands))
        for band in range(subbands):
            changed = kept[band] != spectrum[band] or spectrum[band] - fit[band] > limit
            kept[band] = (fit[band] if changed else spectrum[band]) * usable[band]
