"""Which four polarisation products a file holds, where its header does not say.

Total intensity is the first of IQUV, or the sum of the first two of AABBCRCI. So the question is
whether the second is a power, like the first, or a difference, like the last two.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.errors import FormatError

_PROBE_VALUES = 1 << 22
_MOST_FLAT_VALUES = 1 << 24  # a pipe has to hold all that is passed over
_MOST_CHANNELS, _RUN_SPECTRA = 4096, 16
_NEAR = 0.15  # of the distance between the first product's level and the third's
_LEAST_CORRELATION = 0.15
_LEAST_SIGMAS = 4


def check_pol_type(path: Path, products: int, given: str | None) -> None:
    if given and products != 4:
        raise FormatError(
            f"--pol-type is for four polarisation products, and {path} has {products}"
        )


def tell_products(
    read: Callable[[int, int], Array], reach: Callable[[int], int], columns: int, bits: int
) -> str | None:
    """IQUV, AABBCRCI, or None if the data do not show. `read` gives codes [time, column]."""
    codes = _probe(read, reach, columns)
    if len(codes) < _RUN_SPECTRA:
        return None
    with np.errstate(all="ignore"):
        values = codes.view("<f4") if bits == 32 else codes
        values = np.moveaxis(values, 1, 0).astype(np.float64)  # [product, time, channel]
        # Writers differ on which products are signed, so integers are taken to lie on a circle.
        turn = 2.0**bits if 2 < bits < 32 else None
        finite = np.isfinite(values).all(axis=0)
        count = finite.sum(axis=0)

        def mean(each: Array) -> Array:
            return np.asarray(np.where(finite, each, 0).sum(axis=-2) / count)

        level = np.zeros((4, values.shape[2]))
        if turn:
            angles = (values * (2 * np.pi / turn)).astype(np.float32)
            level = np.arctan2(mean(np.sin(angles)), mean(np.cos(angles))) * turn / (2 * np.pi)
        values = _shortest(values - level[:, None], turn)
        offset = mean(values)
        level, values = level + offset, values - offset[:, None]
        sigma = np.sqrt(mean(values**2))
        live = ((sigma > 0) & (sigma < np.inf)).all(axis=0) & (count >= _RUN_SPECTRA)
        sigmas = np.where(finite, values / sigma[:, None], 0)[..., live]
    if not live.any():
        return None
    found = _by_levels(level[:, live], sigma[0, live], sigmas, turn)
    return found or (_by_skew(sigmas) if bits > 2 else None)  # four levels have no skew to trust


def _probe(read: Callable[[int, int], Array], reach: Callable[[int], int], columns: int) -> Array:
    """[time, product, channel]: the first spectra that are not flat, which a pipe has too."""
    length, stride = (
        max(_PROBE_VALUES // columns, 2 * _RUN_SPECTRA),
        -(-columns // 4 // _MOST_CHANNELS),
    )
    pieces, start = [], 0
    while count := reach(start + length) - start:
        codes = read(start, count).reshape(count, 4, -1)[..., ::stride]
        moving = (codes[1:] != codes[:-1]).any(axis=(1, 2))
        flat = (codes == codes[:, :1, :1]).all(axis=(1, 2))
        pieces.append(codes[np.append(moving, False) & ~flat])
        start += count
        if 2 * sum(map(len, pieces)) >= length or start * columns >= _MOST_FLAT_VALUES:
            break
    return np.concatenate(pieces)


def _shortest(differences: Array, turn: float | None) -> Array:
    return differences - turn * np.rint(differences / turn) if turn else differences


def _by_levels(level: Array, sigma: Array, sigmas: Array, turn: float | None) -> str | None:
    """The third product shows where zero is, unless each has had its own level taken off."""
    first, second, third = level[:3]
    power = np.abs(_shortest(first - third, turn))
    if not np.median(power / sigma) > 1:
        return None
    if np.median(np.abs(_shortest(second - first, turn)) - _NEAR * power) < 0:
        return "AABBCRCI"
    if turn:  # signed differences can lie beside an unsigned power of over half the range
        power = np.where(np.abs(third) < turn / 8, (first - third) % turn, power)
    if np.median(np.abs(_shortest(second - third, turn)) - _NEAR * power) < 0:
        return "IQUV"
    # The two gains differ. That leaves the noise of AA and BB independent, but not of I and Q.
    steps = np.diff(sigmas[:2], axis=1)
    correlation = (steps[0] * steps[1]).sum(axis=0) / np.sqrt((steps**2).sum(axis=1).prod(axis=0))
    return "IQUV" if np.median(np.abs(correlation)) > _LEAST_CORRELATION else "AABBCRCI"


def _by_skew(sigmas: Array) -> str | None:
    """A power is skewed, and a difference is not. But Q strays further when I is high."""
    # Short runs lose their own means, since a drift has a skew too.
    runs = sigmas[:, : sigmas.shape[1] // _RUN_SPECTRA * _RUN_SPECTRA]
    runs = runs.reshape(4, -1, _RUN_SPECTRA, sigmas.shape[2])
    fast = (runs - runs.mean(axis=2, keepdims=True)).reshape(4, -1, sigmas.shape[2])
    sigmas = fast / np.maximum(fast.std(axis=1, keepdims=True), 1e-9)
    skews = (sigmas[1:] ** 2 * sigmas[1:]).mean(axis=1)
    own = skews[0] - skews[1:].mean(axis=0)  # less whatever rounding did to all three
    excess = (sigmas[0] * sigmas[1] ** 2).mean(axis=0) - own
    # Each channel has one vote, so that interference in a few cannot decide.
    lead = np.sign(excess).sum() / np.sqrt(len(excess))
    return None if abs(lead) < _LEAST_SIGMAS else "IQUV" if lead > 0 else "AABBCRCI"
