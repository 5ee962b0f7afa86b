"""Draws docs/before-and-after.png. Run it with the project's Python, and the `plot` extra."""

from pathlib import Path

import numpy as np

from ringrfi.evaluate import scenes
from ringrfi.evaluate.search import Dedisperser, normalised
from ringrfi.evaluate.sky import filtered
from ringrfi.plots import canvas
from ringrfi.plots.sigmas import in_sigmas
from ringrfi.simulate import kinds
from ringrfi.simulate.interference import IMPULSIVE, NARROWBAND
from ringrfi.simulate.signals import Burst
from ringrfi.simulate.sky import Sky
from ringrfi.stripe.settings import StripeSettings

BURST = Burst(1.45, 40, 6e-3, 60)
BOXCAR = np.full(5, 5**-0.5)  # as wide as the burst
KINDS = (*NARROWBAND, *IMPULSIVE, kinds.blobs, kinds.data_link, kinds.switching)
SHOWN = slice(800, 2400)
PIXELS = (400, 128)  # of time, and of frequency

axes = scenes.band_axes(3)
before = scenes.observe(Sky(axes, scenes.BLOCK_SAMPLES, 2, (BURST,), kinds=KINDS, faults=False), 6)
after = filtered(before, axes, StripeSettings(preset="robust", seed=1))
times_s = np.arange(len(before))[SHOWN] * axes.sample_time
figure = canvas.new_figure(11, 5.6, f"A simulated burst at DM {BURST.dm:g}, amid interference")
plots = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(3, 1.3))
for (top, bottom), title, spectra in zip(
    plots.T, ("Before", "After ringrfi"), (before, after), strict=True
):
    sigmas = in_sigmas(spectra)[SHOWN]
    picture = canvas.shrink(canvas.shrink(sigmas, PIXELS[0], 0), PIXELS[1], 1)
    picture *= np.sqrt(sigmas.size / picture.size)
    extent = (times_s[0], times_s[-1], axes.last_mhz, axes.first_mhz)
    top.imshow(picture.T, extent=extent, aspect="auto", cmap="magma", vmin=-2, vmax=8)
    top.set_title(title, fontsize=15)
    series = normalised(Dedisperser(spectra, axes).series(BURST.dm), axes.sample_time)
    snrs = np.convolve(series, BOXCAR, "same")[SHOWN]
    snr = np.interp(BURST.time_s, times_s, snrs)
    bottom.plot(times_s, snrs, "k", lw=1)
    bottom.annotate(
        f"the burst: S/N {snr:.0f}",
        (BURST.time_s, snr),
        (BURST.time_s + 0.2, 42),
        arrowprops={"arrowstyle": "->", "color": "C3"},
        color="C3",
        fontsize=13,
    )
    bottom.set_xlabel("time (s)")
plots[0, 0].set_ylabel("frequency (MHz)")
plots[1, 0].set_ylabel("dedispersed S/N")
canvas.save(figure, Path(__file__).parents[1] / "docs" / "before-and-after.png")
