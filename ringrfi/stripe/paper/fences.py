"""Step 2: each channel's moments, and the fences that decide which channels stay."""

import numpy as np
from numpy import int32

from ringrfi.base.arrays import Array, Integer
from ringrfi.kernels.jit import inlined, kernel, routine
from ringrfi.kernels.simd import greater, load, splat, total
from ringrfi.stripe.paper.workspace import Channels
from ringrfi.stripe.report import Reason

# The tests, in the order of the rows of `Channels.shape`.
_TESTS = (int(Reason.SKEWNESS), int(Reason.KURTOSIS), int(Reason.AUTOCORRELATION))
EVERY_TEST = sum(_TESTS)
_CONSTANT, _NON_FINITE = int(Reason.CONSTANT), int(Reason.NON_FINITE)
_KURTOSIS = int(Reason.KURTOSIS)
_BALANCED = -1.5  # the excess kurtosis of two levels is below this if each has a third or more
_EXACT = 2e-5  # rounding leaves a fifth of this in the kurtosis of bytes that are 0 or 1
_TIE = 1e-6  # when every channel has the same value, rounding must not pick outliers
_LAST = 2**31 - 1


@kernel
def flag_channels(
    floats: Array, rows: int, spectra: int, kappa: float, channels: Channels, reasons: Array
) -> None:
    """Add to `reasons`, and set each channel's mean and weight. A negative kappa tests nothing."""
    weight = channels.weight
    _central_moments(channels.sums, floats[0], floats[rows - 1], spectra, channels)
    candidates = np.int64(0)  # a literal would have `quartiles` compiled twice
    for j in range(len(reasons)):
        reasons[j] |= _CONSTANT * ((weight[j] == 0) & (reasons[j] & _NON_FINITE == 0))
        candidates += reasons[j] == 0
    if kappa >= 0 and candidates:
        for test in range(3):
            values = channels.shape[test]
            first, third = quartiles(values, reasons, candidates, channels.partial[: len(values)])
            if _TESTS[test] == _KURTOSIS and third < _BALANCED and _two_levels(channels, reasons):
                continue
            reach = kappa * (third - first) + _TIE
            _mark_outside(values, first - reach, third + reach, _TESTS[test], reasons)
    for j in range(len(reasons)):
        weight[j] *= reasons[j] == 0


@routine
def _central_moments(sums: Array, head: Array, tail: Array, spectra: int, to: Channels) -> None:
    mean, weight, each = to.mean, to.weight, 1 / spectra
    for j in range(len(mean)):
        # Dividing, not multiplying by `each`, leaves a constant channel exactly no variance.
        m = sums[0, j] / spectra
        variance = sums[1, j] / spectra - m * m
        mean[j], weight[j] = m, 1 / np.sqrt(variance) if variance > 0 else 0.0
    for j in range(len(mean)):
        m, w = mean[j], weight[j]
        second, third, fourth = sums[1, j] * each, sums[2, j] * each, sums[4, j] * each
        central_fourth = fourth - 4 * m * third + 6 * m * m * second - 3 * m * m * m * m
        to.shape[0, j] = (third - 3 * m * second + 2 * m * m * m) * (w * w * w)
        to.shape[1, j] = central_fourth * (w * w) * (w * w) - 3
    for j in range(len(mean)):
        m, w = mean[j], weight[j]
        lagged = sums[3, j] - m * (2 * sums[0, j] - head[j] - tail[j]) + (spectra - 1) * m * m
        to.shape[2, j] = lagged * each * (w * w)


@routine
def _two_levels(channels: Channels, reasons: Array) -> bool:
    """Whether the data are 1-bit: only then is each excess kurtosis its skewness squared, less 2.

    It then says nothing new, and as a square it has a long tail that a fence would cut off.
    """
    others = 0
    for j in range(len(reasons)):
        skewness, kurtosis = channels.shape[0, j], channels.shape[1, j]
        others += (reasons[j] <= EVERY_TEST) & (abs(kurtosis + 2 - skewness * skewness) > _EXACT)
    return others == 0


@routine
def _mark_outside(values: Array, low: float, high: float, bit: int, reasons: Array) -> None:
    for j in range(len(reasons)):
        outside = (values[j] < np.float32(low)) | (values[j] > np.float32(high))
        reasons[j] |= bit * (outside & (reasons[j] <= EVERY_TEST))


@routine
def quartiles(
    values: Array, reasons: Array, candidates: Integer, keys: Array
) -> tuple[float, float]:
    """The quartiles of float32 values, over the channels that only a fence has flagged, if any."""
    for j in range(len(values)):
        key = _ordered(np.float32(values[j]).view(int32))
        keys[j] = key if reasons[j] <= EVERY_TEST else _LAST
    return _quantile(keys, 0.25 * (candidates - 1)), _quantile(keys, 0.75 * (candidates - 1))


@inlined
def _ordered(bits: np.int32) -> np.int32:
    """Turn a float's bits into an integer that sorts as the float does, or back again."""
    return int32(bits ^ ((bits >> 31) & _LAST))


@routine
def _quantile(keys: Array, place: float) -> float:
    """Bisect on the value: counting is all vectors, and ties cannot slow it down."""
    wanted = int(place) + 1
    low, high, found = -_LAST - 1, _LAST, len(keys)
    while high - low > 1 and found != wanted:
        middle = (low + high) // 2
        above, limit = splat(0, int32, 32), splat(middle, int32, 32)
        for j in range(0, len(keys), 32):
            above += greater(load(keys, j, 32), limit)
        at_most = len(keys) + total(above)
        if at_most >= wanted:
            high, found = middle, at_most
        else:
            low = middle
    lower, upper, split = int32(-_LAST), int32(_LAST), int32(high)
    for j in range(len(keys)):
        lower = max(lower, keys[j] if keys[j] <= split else int32(-_LAST))
        upper = min(upper, keys[j] if keys[j] > split else int32(_LAST))
    if found > wanted or upper == _LAST:
        upper = lower
    first = np.float64(np.int32(_ordered(lower)).view(np.float32))
    second = np.float64(np.int32(_ordered(upper)).view(np.float32))
    return float(first + (place - int(place)) * (second - first))
