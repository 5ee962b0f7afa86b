"""Fills single samples of an output block, with the noise that a flagged channel would get."""

from ringrfi.base.arrays import Array
from ringrfi.kernels.jit import inlined, kernel
from ringrfi.kernels.noise import NoiseTable, run_starts


@inlined
def fill_run(
    out: Array,
    t: int,
    first: int,
    stop: int,
    fill: tuple[float, float],
    noise: NoiseTable,
    key: int,
) -> None:
    """Some channels of one spectrum. `fill` is a mean, and the gain of a noise byte."""
    value_at, sign_at = run_starts(key, t, noise.places)
    values, signs = noise.values[value_at + first :], noise.signs[sign_at + first :]
    target = out[t, first:stop]
    for j in range(len(target)):
        counts = fill[0] + fill[1] * ((values[j] ^ signs[j]) + 0.5)
        target[j] = min(max(int(counts + 0.5), 0), 255)


@kernel
def fill_channels(
    out: Array, runs: Array, fill: tuple[float, float], noise: NoiseTable, key: int
) -> None:
    """Runs of channels, as [first, stop], in every spectrum."""
    for t in range(len(out)):
        for first, stop in runs:
            fill_run(out, t, first, stop, fill, noise, key)


@kernel
def fill_samples(
    out: Array, mask: Array, fill: tuple[float, float], noise: NoiseTable, key: int
) -> None:
    """Those that are True in mask[time, channel]."""
    for t in range(len(mask)):
        for j in range(mask.shape[1]):
            if mask[t, j]:
                fill_run(out, t, j, j + 1, fill, noise, key)
