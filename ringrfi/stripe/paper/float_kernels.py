"""The same passes over float32 spectra, summed in float64.

They serve the few patched spectra of a block. Spectra are [row, channel] with a multiple of 64
channels, and hold finite values only.
"""

from numpy import float32, float64, int32, uint8

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, routine
from ringrfi.kernels.noise import NoiseTable, noise_bytes, run_starts
from ringrfi.kernels.simd import clamp, convert, load, multiply_add, select, splat, store, total

RUN_SPECTRA = 32  # sums stay in registers for this many rows, and the rows in L2


@inlined
def _eight(spectra: Array, at: int) -> Array:
    return convert(load(spectra, at, 8), float64)


@routine
def add_power_sums(
    spectra: Array, start: int, stop: int, counted: Array, linked: Array, sums: Array
) -> None:
    """Add a run's counted rows' powers, and each linked row times the one before, to sums[5, :]."""
    width = spectra.shape[1]
    for j in range(0, width, 8):
        first = second = third = lagged = fourth = splat(0, float64, 8)
        before = _eight(spectra, max(start - 1, 0) * width + j)
        for row in range(start, stop):
            x = _eight(spectra, row * width + j)
            if counted[row]:
                square = x * x
                first += x
                second += square
                third = multiply_add(square, x, third)
                fourth = multiply_add(square, square, fourth)
            if linked[row]:
                lagged = multiply_add(x, before, lagged)
            before = x
        at = j
        for part in (first, second, third, lagged, fourth):
            store(sums, at, load(sums, at, 8) + part)
            at += width


@routine
def band_sums(spectra: Array, counted: Array, times: Array, weights: Array, out: Array) -> None:
    """out[times[row]] = the sum over channels of weight x, for the counted rows."""
    rows, width = spectra.shape
    for row in range(rows):
        if counted[row]:
            whole = splat(0, float64, 32)
            for j in range(0, width, 32):
                x = convert(load(spectra, row * width + j, 32), float64)
                whole = multiply_add(x, load(weights, j, 32), whole)
            out[times[row]] = total(whole)


@routine
def add_products(spectra: Array, counted: Array, times: Array, series: Array, sums: Array) -> None:
    """sums[j] += the sum over the counted rows of series[times[row]] x."""
    rows, width = spectra.shape
    for row in range(rows):
        if counted[row]:
            weight = splat(series[times[row]], float64, 8)
            for j in range(0, width, 8):
                x = _eight(spectra, row * width + j)
                store(sums, j, multiply_add(x, weight, load(sums, j, 8)))


@routine
def draw(
    spectra: Array,
    counted: Array,
    times: Array,
    gain: Array,
    offset: Array,
    noise: NoiseTable,
    key: int,
) -> None:
    """Set the counted rows to gain noise + offset, from the noise bytes of their times."""
    rows, width = spectra.shape
    for row in range(rows):
        if counted[row]:
            value_at, sign_at = run_starts(key, times[row], noise.places)
            for j in range(0, width, 32):
                fill = noise_bytes(noise.values, noise.signs, value_at + j, sign_at + j)
                drawn = multiply_add(convert(fill, float32), load(gain, j, 32), load(offset, j, 32))
                store(spectra, row * width + j, drawn)


@routine
def write(
    spectra: Array,
    counted: Array,
    times: Array,
    terms: Array,
    baseline: Array,
    replace: Array,
    noise: NoiseTable,
    key: int,
    out: Array,
) -> None:
    """out[t] = gain x + slope baseline[t] + offset, with noise for x where `replace` is -1."""
    rows, width = spectra.shape
    half, lowest, highest = splat(0.5, float64, 8), splat(0, int32, 8), splat(255, int32, 8)
    for row in range(rows):
        if not counted[row]:
            continue
        t = times[row]
        level = splat(baseline[t], float64, 8)
        value_at, sign_at = run_starts(key, t, noise.places)
        for j in range(0, width, 8):
            fill = load(noise.values, value_at + j, 8) ^ load(noise.signs, sign_at + j, 8)
            x = load(spectra, row * width + j, 8)
            x = select(load(replace, j, 8), convert(fill, float32), x)
            y = multiply_add(load(terms, width + j, 8), level, load(terms, 2 * width + j, 8))
            y = multiply_add(load(terms, j, 8), convert(x, float64), y + half)
            store(out, t * width + j, convert(clamp(convert(y, int32), lowest, highest), uint8))
