"""Lists of bad channels. The values are those of PRESTO's src/range_parse.c."""

import numpy as np
import pytest
from harness import invoke, refusal, succeeds
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from samples import filterbank, noise

from ringrfi import FormatError, MaskFile, Reason
from ringrfi.base.band import Axes
from ringrfi.formats.channel_list import presto_channels, ranges_mhz, read_channels

RISING = Axes(12, 1e-3, 500.0, 1.0)


def listed(given):
    mask, warnings = read_channels(str(given), RISING)
    return np.flatnonzero(mask).tolist(), warnings


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("3", [3]),
        ("0:2,7,1", [0, 1, 2, 7]),
        ("1:8:3", [1, 4, 7]),
        (":1,10:", [0, 1, 10, 11]),
        ("::5", [0, 5, 10]),
        ("2:3:", [2, 3]),
        (" 4 ,, 05 : 6,", [4, 5, 6]),
        (",", []),
    ],
)
def test_prestos_forms(text, wanted):
    assert listed(text) == (wanted, [])


def test_channels_past_the_band_are_left_out_with_a_warning():
    assert listed("10:12,40") == (
        [10, 11],
        ["the list of channels goes up to 40, but the last is 11"],
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_may_have_comments_and_many_lines(tmp_path, encoding):
    (path := tmp_path / "bad").write_text("# 9\r\n\r\n0:1,4  # radar\r\n7\r\n11", encoding)
    assert listed(path) == ([0, 1, 4, 7, 11], [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1\n2-5", "line 2: '2-5' is not a channel or a range"),
        ("0 1\n1 0.0", "line 1: '0 1' is not a channel"),
        ("1:2:3:4", "is not a channel"),
        ("-1", "is not a channel"),
        ("5:2", "5:2 runs backwards"),
        ("1:5:0", "a step of 0"),
        ("010", "PRESTO takes 010 as octal"),
        ("1\n1\n0\n1\n", "a 0 or 1 for each channel"),
        ("# none\n", "is empty"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, words):
    (path := tmp_path / "bad").write_text(text)
    with pytest.raises(FormatError, match=words):
        listed(path)


@given(st.lists(st.booleans(), min_size=1, max_size=40), st.sampled_from([-200 / 4096, 1e-6, 3]))
def test_any_mask_makes_the_round_trip(flags, channel_mhz):
    mask, axes = np.array(flags), Axes(len(flags), 1e-3, 1234.567, channel_mhz)
    assert_array_equal(read_channels(presto_channels(mask, axes) or ",", axes)[0], mask)
    assert_array_equal(axes.overlapping(*ranges_mhz(mask, axes)), mask)


@pytest.mark.parametrize(("foff", "wanted"), [(1.0, [0, 1, 2, 40]), (-1.0, [7, 45, 46, 47])])
def test_clean_replaces_them_and_takes_back_its_own_list(tmp_path, foff, wanted):
    source, saved = filterbank(tmp_path / "in.fil", noise(250), foff=foff), tmp_path / "list"
    clean = ("clean", source, "--preset=paper", "--seed=1", "--set=kappa=50", "--ignore-channels")
    more = ("--mask", tmp_path / "mask", "--presto-channels", saved)
    assert not succeeds(*clean, "0:2,40", "-o", tmp_path / "a", "--descending", *more).stderr
    (block,) = MaskFile(tmp_path / "mask")
    assert np.flatnonzero(block.report.channel_reasons == Reason.ZAPPED).tolist() == wanted
    assert saved.read_text() == "0:2,40\n"
    succeeds(*clean, saved, "-o", tmp_path / "b", "--descending")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert "same file as the input" in refusal(*clean, saved, "-o", saved, "--overwrite")


def test_a_missing_file_and_voltages_are_refused(tmp_path):
    clean = ("clean", filterbank(tmp_path / "in.fil", noise(9)), "-o", tmp_path / "out")
    assert "no file's name: 'lost.txt'" in refusal(*clean, "--ignore-channels", "lost.txt")
    result = invoke(*clean, "--ignore-channels", 1, "--format", "voltage", "--bits", 8)
    assert "--ignore-channels is for spectra" in result.stderr
