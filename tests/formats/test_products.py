"""Four IFs in SIGPROC. The data are simulated, but for the Parkes file."""

import warnings
from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from harness import refusal, succeeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import filterbank, noise, opened, packed, psrfits, sigproc, through_pipes, whole

from ringrfi.formats.base.products import tell_products

each_type = pytest.mark.parametrize("pol_type", ["IQUV", "AABBCRCI"])


def as_stokes(products):
    aa, bb, cr, ci = products.swapaxes(0, 1)
    return np.stack([aa + bb, aa - bb, 2 * cr, 2 * ci], axis=1)


@cache
def detected(pol_type, gain=1.0):
    """[time, product, channel], from 16 pairs of complex voltages each. `gain` is of B's power."""
    parts = np.random.default_rng(0).standard_normal((2, 2, 16, 256, 64), np.float32)
    a, b = parts[0] + 1j * parts[1]
    cross = a * b.conj() * gain**0.5
    products = np.stack([abs(a) ** 2, gain * abs(b) ** 2, cross.real, cross.imag], 2).mean(axis=0)
    products *= 1 + 0.1 * np.sin(np.arange(256) / 30)[:, None, None]
    return as_stokes(products) if pol_type == "IQUV" else products


def equalised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def written(path, values, bits, **keys):
    body = values.astype("<f4").tobytes() if bits == 32 else packed(values.astype(int), bits)
    return sigproc(path, body, nchans=values.shape[2], nifs=4, nbits=bits, **keys)


def intensity(values, pol_type):
    return values[:, 0] if pol_type == "IQUV" else values[:, 0] + values[:, 1]


# How writers store them: the bits, and the numbers.
FORMS = {
    "floats": (32, lambda values: values.astype(np.float32)),
    "unsigned powers, signed others": (8, lambda v: np.rint(v * 250 / v[:, :2].max())),
    "16 bits about an offset": (16, lambda values: np.rint(30000 + 1000 * values)),
    "each scaled alone": (8, lambda v: np.rint(128 + 20 * equalised(v)).clip(0, 255)),
    "each scaled alone, 4 bits": (4, lambda v: np.rint(6 + 2 * equalised(v)).clip(0, 15)),
}


@each_type
@pytest.mark.parametrize("gain", [0.6, 1.0, 1.5])
@pytest.mark.parametrize("form", FORMS)
def test_the_data_tell_which_they_are(tmp_path, form, pol_type, gain):
    bits, stored = FORMS[form]
    values = stored(detected(pol_type, gain))
    (file,) = opened(written(tmp_path / "in.fil", values, bits))
    assert_array_equal(whole(file), intensity(values, pol_type))
    (warning,) = file.warnings
    assert f"look like {pol_type}" in warning


@each_type
def test_real_products_are_told_apart(data, tmp_path, pol_type):
    with fits.open(data / "parkes_4bit.sf") as file:
        row = file["SUBINT"].data[0]
        codes = np.stack([row["DATA"] >> 4, row["DATA"] & 15], axis=-1).reshape(2048, 4, 416)
        zero = file["SUBINT"].header["ZERO_OFF"]
        values = (codes - zero) * row["DAT_SCL"].reshape(4, -1) + row["DAT_OFFS"].reshape(4, -1)
    values = as_stokes(values) if pol_type == "IQUV" else values
    for bits, stored in (FORMS["floats"], FORMS["each scaled alone"]):
        assert opened(written(tmp_path / "in.fil", stored(values), bits))[0].pol_type == pol_type


@each_type
def test_a_flat_start_and_nan_do_not_mislead(tmp_path, pol_type):
    values = detected(pol_type).copy()
    values[:100], values[::7, :, ::3], values[:, :, :9] = 0, np.nan, 0
    assert opened(written(tmp_path / "in.fil", values, 32))[0].pol_type == pol_type


@each_type
def test_where_the_data_cannot_tell_the_option_must(tmp_path, pol_type):
    values = noise(300, 4 * 48).reshape(300, 4, 48)
    source, out = written(tmp_path / "in.fil", values, 8), tmp_path / "out.fil"
    clean = ("clean", source, "-o", out, "--preset=paper")
    assert "give --pol-type IQUV or --pol-type AABBCRCI" in refusal(*clean)
    assert not succeeds(*clean, "--pol-type", pol_type.lower()).stderr
    (file,) = opened(out)
    assert file.header["nifs"] == 1
    wanted = intensity(values.astype(float), pol_type)
    assert np.corrcoef(whole(file).ravel(), wanted.ravel())[0, 1] > 0.98


def test_the_option_overrules_data_and_psrfits_and_needs_four(tmp_path):
    values = detected("AABBCRCI")
    (file,) = opened(written(tmp_path / "in.fil", values, 32), pol_type="IQUV")
    assert_array_equal(whole(file), values[:, 0])
    codes = np.repeat([[1, 2, 4, 8]], 4, axis=1).astype(np.uint8)
    source = psrfits(tmp_path / "in.sf", codes, NPOL=4, POL_TYPE="ODD")
    assert whole(opened(source, pol_type="AABBCRCI")[0])[0, 0] == 3
    source = filterbank(tmp_path / "one.fil", noise(10))
    for more, words in (((), "has 1"), (("--format", "raw"), "cannot be used with a raw file")):
        assert words in refusal("clean", source, "-o", tmp_path / "o", "--pol-type", "IQUV", *more)


def test_a_pipe_and_several_files_go_by_their_start(tmp_path):
    values = detected("IQUV")
    source = written(tmp_path / "in.fil", values, 32)
    parts = [
        written(tmp_path / str(at), part, 32) for at, part in enumerate(np.split(values, [250]))
    ]
    result = succeeds("clean", *parts, "-o", tmp_path / "out.fil", "--seed", 1)
    assert result.stderr.count("look like IQUV") == 1
    piped = through_pipes(source.read_bytes(), "--seed", 1)
    assert piped.stdout_bytes == (tmp_path / "out.fil").read_bytes()


@given(
    st.sampled_from([1, 2, 4, 8, 16, 32]), st.integers(1, 40), st.integers(1, 9), st.integers(0, 99)
)
def test_any_bytes_give_an_answer_or_none(bits, spectra, channels, seed):
    shape, kind = (spectra, 4 * channels), f"u{-(-bits // 8)}"
    codes = np.random.default_rng(seed).integers(0, 2**bits, shape, kind)

    def read(start, count):
        return codes[start : start + count]

    with warnings.catch_warnings(action="error"):
        found = tell_products(read, lambda stop: min(stop, spectra), 4 * channels, bits)
    assert found in (("IQUV", "AABBCRCI", None) if spectra > 16 else (None,))
