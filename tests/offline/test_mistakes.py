"""Mistakes that would pass in silence each get one line. All data are simulated."""

import numpy as np
import pytest
from harness import refusal, succeeds
from samples import filterbank, noise

from ringrfi import Reason, StripeReport
from ringrfi.offline.losses import Losses


def warnings(tmp_path, *arguments):
    clean = ("clean", "--preset", "paper", "-o", tmp_path / "out", "--overwrite")
    return succeeds(*clean, *arguments).stderr.splitlines()


def test_a_zap_that_touches_no_channel(tmp_path):
    source = filterbank(tmp_path / "in.fil", noise(300))
    zap = ("--set", "zap_mhz=[[1.36, 1.37], [1400.4, 1500], [1401, 1500]]")
    line = (
        "Warning: zap_mhz [1.36, 1.37], [1401, 1500] touches no channel: "
        "those are from 1353 to 1400 MHz"
    )
    assert warnings(tmp_path, source, *zap) == [line]
    plot = ("plot", source, "-o", tmp_path / "out.png", "--kind", "occupancy")
    assert succeeds(*plot, *zap).stderr.splitlines() == [line]


@pytest.mark.parametrize("preset", ["paper", "robust"])
@pytest.mark.parametrize(
    ("where", "value", "options", "cause"),
    [
        (np.s_[:, :30], 7, (), "channels that are constant or dead"),
        (np.s_[:, :5], 7, ("--ignore-channels", ":24"), "channels that are zapped or ignored"),
        (np.s_[::5], 0, (), "flat spectra, as lost packets leave"),
        (np.s_[:, :30], np.nan, (), "samples that are NaN or infinite"),
        (np.arange(600) % 5 > 1, np.nan, (), "samples that are NaN or infinite"),
        (noise(600) > 97, np.inf, (), "samples that are NaN or infinite"),
    ],
)
def test_a_file_that_is_over_half_replaced(tmp_path, preset, where, value, options, cause):
    spectra = noise(600).astype(np.float32)
    spectra[where] = value
    source = filterbank(tmp_path / "in.fil", spectra)
    (line,) = warnings(tmp_path, source, "--preset", preset, "--set", "min_dm=1e3", *options)
    assert line.endswith(f"% of the samples were replaced; the main reason is {cause}")


@pytest.mark.parametrize(
    ("flagged", "share", "cause"),
    [(3, "76%", "short interference"), (6, "84%", "channels that are unlike noise")],
)
def test_a_sample_with_several_reasons_counts_once(flagged, share, cause):
    reasons = np.where(np.arange(10) < flagged, Reason.SKEWNESS | Reason.KURTOSIS, 0)
    boxes = np.array([[3, 10, 0, 6], [5, 6, 6, 10]])
    losses = Losses()
    losses.add(StripeReport(reasons.astype(np.uint8), np.zeros(10, np.bool_), boxes=boxes), 0)
    assert losses.warning == f"{share} of the samples were replaced; the main reason is {cause}"


def test_half_is_not_over_half_and_a_gap_is_named(tmp_path):
    first = filterbank(tmp_path / "a.fil", noise(300))
    ignoring = (first, "--set", "kappa=50", "--ignore-channels")
    assert not warnings(tmp_path, *ignoring, "24:")
    assert "out: 52% of the samples" in warnings(tmp_path, *ignoring, "23:")[0]
    later = filterbank(tmp_path / "b.fil", noise(300), tstart=6e4 + 1200 * 4e-3 / 86400)
    assert warnings(tmp_path, first, later)[-1].endswith("is gaps in the recording")


@pytest.mark.parametrize("cards_before", [0, 1, 100])
def test_guppi_raw_is_named(tmp_path, cards_before):
    cards = [*["BACKEND = 'GUPPI   '"] * cards_before, "BLOCSIZE= 512", "OBSNCHAN= 4", "END"]
    path = tmp_path / "guppi.0000.raw"
    path.write_bytes("".join(card.ljust(80) for card in cards).encode() + noise(8, 64).tobytes())
    assert "is GUPPI raw" in refusal("clean", path, "-o", tmp_path / "out")
