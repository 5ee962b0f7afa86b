import bz2
import gzip
import lzma
import struct

import numpy as np
import pytest
from harness import invoke, refusal, succeeds
from hypothesis import given
from hypothesis import strategies as st
from samples import AHDR, GMRT_HDR, TIME_HDR, opened, sigproc, whole

from ringrfi import FormatError


@pytest.mark.parametrize(
    ("keys", "body", "values"),
    [
        ({"nbits": 1}, [0b00001101], [1, 0, 1, 1, 0, 0, 0, 0]),
        ({"nbits": 2}, [0b11100100, 0b00000011], [0, 1, 2, 3, 3, 0, 0, 0]),
        ({"nbits": 4}, [0x21, 0xF8, 0, 0x70], [1, 2, 8, 15, 0, 0, 0, 7]),
        ({"nbits": 4, "signed": b"\1"}, [0x21, 0xF8, 0, 0x70], [1, 2, -8, -1, 0, 0, 0, 7]),
        ({"nchans": 2}, [1, 255], [1, 255]),
        ({"nchans": 2, "signed": b"\1"}, [1, 255], [1, -1]),
        ({"nchans": 2, "signed": b"\xff"}, [1, 255], [1, -1]),
        ({"nchans": 2, "signed": b"\0"}, [1, 255], [1, 255]),
        ({"nchans": 2, "nbits": 16}, [1, 2, 255, 255], [513, 65535]),
        ({"nchans": 2, "nbits": 16, "signed": b"\1"}, [1, 2, 255, 255], [513, -1]),
        ({"nchans": 1, "nbits": 32}, [0, 0, 0xC0, 0xBF], [-1.5]),
        ({"nchans": 2, "nifs": 2}, [1, 200, 10, 200], [11, 400]),
    ],
    ids=str,
)
def test_sigproc_samples_written_out_by_hand(tmp_path, keys, body, values):
    (file,) = opened(sigproc(tmp_path / "in.fil", body, **keys))
    assert whole(file).tolist() == [values]


def test_spectra_that_do_not_end_on_a_byte(tmp_path):
    (file,) = opened(
        sigproc(tmp_path / "in.fil", [0b11100100, 0b00011011, 0b10], nbits=2, nchans=3)
    )
    assert file.read(1, 2).tolist() == [[3, 3, 2], [1, 0, 2]]


def test_every_key_that_presto_knows_survives_cleaning(tmp_path):
    whole_numbers = "telescope_id machine_id data_type barycentric pulsarcentric nbeams ibeam"
    reals = "az_start za_start src_raj src_dej tstart refdm"
    keys = dict.fromkeys(whole_numbers.split(), 1) | dict.fromkeys(reals.split(), 12.5)
    keys |= {
        "source_name": "caf\xe9",
        "rawdatafile": "",
        "nsamples": 5,
    }
    others = {"period": 0.5, "nbins": 1, "gal_l": 1.0, "npuls": struct.pack("<q", 3)}
    changed = {"nbits": 16, "nifs": 2, "signed": b"\1"}
    source = sigproc(tmp_path / "in.fil", range(160), **changed, **keys | others | {"data_type": 0})
    succeeds("clean", source, "-o", tmp_path / "out.fil")
    wanted = sigproc(tmp_path / "wanted.fil", [], nifs=1, signed=b"\0", **keys).read_bytes()
    assert (tmp_path / "out.fil").read_bytes()[:-40] == wanted


def test_a_table_of_frequencies_gives_the_band(tmp_path):
    def table(*frequencies, fch1=None, foff=None):
        entries = b"".join(b"\x08\0\0\0fchannel" + struct.pack("<d", mhz) for mhz in frequencies)
        keys = {"FREQUENCY_START": entries, "FREQUENCY_END": b"", "fch1": fch1, "foff": foff}
        return sigproc(tmp_path / "in.fil", range(6), nchans=3, **keys)

    succeeds("clean", table(100.0, 102.0, 104.0), "-o", tmp_path / "out.fil")
    (out,) = opened(tmp_path / "out.fil")
    assert out.axes.frequencies_mhz.tolist() == [100, 102, 104]
    assert b"FREQUENCY_START" not in (tmp_path / "out.fil").read_bytes()
    (file,) = opened(table(100.0, 102.0, 104.0, fch1=0.0, foff=0.0))
    assert (file.axes, file.warnings) == (out.axes, [])
    (file,) = opened(table(100.0, 102.0, 104.0, fch1=104.0, foff=-2.0))
    assert file.axes == out.axes
    assert "disagree" in file.warnings[0]
    assert "table has 2 frequencies" in refusal("clean", table(1.0, 2.0), "-o", tmp_path / "x")
    assert "not evenly spaced" in refusal("clean", table(100.0, 101.0, 110.0), "-o", tmp_path / "x")


OWN_VALUES = st.one_of(
    st.integers(-(2**31), 2**31 - 1),
    st.integers(0, 80),
    st.floats(),
    st.text(st.characters(min_codepoint=32, max_codepoint=255), max_size=100),
    st.sampled_from([b"", b"\1", b"\2\0", bytes(16), b"fixed width".ljust(80), "tsamp"]),
)


@given(st.lists(OWN_VALUES, min_size=1, max_size=4), st.randoms(use_true_random=False))
def test_unknown_keys_are_stepped_over_wherever_they_are(tmp_path, values, chance):
    known = {"source_name": "x", "tstart": 6e4, "nifs": 1, "signed": b"\0", "ibeam": 5}
    keys = [*known.items(), *((f"own_{n}", value) for n, value in enumerate(values))]
    chance.shuffle(keys)
    (file,) = opened(sigproc(tmp_path / "in.fil", range(64), **dict(keys)))
    assert file.header == opened(sigproc(tmp_path / "plain.fil", range(64), **known))[0].header
    assert whole(file).ravel().tolist() == list(range(64))
    assert "left out: own_" in file.warnings[0]


def test_text_is_cut_to_what_peers_can_hold_between_characters(tmp_path):
    name = ("é" * 60).encode().decode("latin-1")
    succeeds("clean", sigproc(tmp_path / "in", range(64), source_name=name), "-o", tmp_path / "out")
    assert opened(tmp_path / "out")[0].header["source_name"] == "é" * 39


def test_a_truncated_filterbank_keeps_its_whole_spectra(tmp_path):
    result = succeeds("clean", sigproc(tmp_path / "in.fil", range(43)), "-o", tmp_path / "out.fil")
    assert "truncated: its last 3 bytes" in result.stderr
    assert opened(tmp_path / "out.fil")[0].samples == 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"colour": "HEADER_END", "nifs": 1}, "the header is ambiguous"),
        ({"nchans": 2**30}, "nchans cannot be"),
        ({"nchans": -4}, "nchans cannot be"),
        ({"nchans": 1000}, "no whole spectrum"),
        ({"nchans": None}, "has no nchans"),
        ({"nbits": 3}, "3 bits a sample"),
        ({"tsamp": 0.0}, "tsamp cannot be"),
        ({"tsamp": float("nan")}, "tsamp cannot be"),
        ({"fch1": 1e-300, "foff": 1.0}, "fch1 cannot be"),
        ({"foff": 0.0}, "foff cannot be"),
        ({"foff": -1000.0}, "below 0 MHz"),
        ({"nifs": 3}, "nifs = 3"),
        ({"data_type": 2}, "not a filterbank"),
        ({"source_name": struct.pack("<i", 2**30)}, "header is damaged"),
    ],
    ids=str,
)
def test_a_bad_filterbank_is_refused(tmp_path, keys, message):
    source = sigproc(tmp_path / "in.fil", range(64), **keys)
    assert message in refusal("clean", source, "-o", tmp_path / "out.fil")
    assert list(tmp_path.iterdir()) == [source]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n", "is not SIGPROC"),
        (gzip.compress(b"x", mtime=0), "is a gzip file"),
        (bz2.compress(b"x"), "is a bzip2 file"),
        (lzma.compress(b"x"), "is an xz file"),
        (b"\x89HDF\r\n\x1a\n", "is an HDF5 file"),
        (bytes(512) + b"\x89HDF\r\n\x1a\n", "is an HDF5 file"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_file_of_another_kind_is_refused(tmp_path, body, message):
    (tmp_path / "in").write_bytes(body)
    assert message in refusal("clean", tmp_path / "in", "-o", tmp_path / "out.fil")


def spotlight(tmp_path, header=AHDR):
    """Two beams taking turns of 128 spectra; the recording stops in the second beam's third."""
    beams = np.random.default_rng(0).normal(0, 9, (2, 384, 16)).astype(np.int8)
    stored = beams.reshape(2, 3, 128, 16).swapaxes(0, 1).tobytes()[: -100 * 16]
    (tmp_path / "scan.raw.3").write_bytes(stored)
    (tmp_path / "scan.raw.3.ahdr").write_bytes(
        header.encode() if isinstance(header, str) else header
    )
    return tmp_path / "scan.raw.3", beams


def test_spotlight_beams_come_apart(tmp_path):
    path, beams = spotlight(tmp_path)
    first, second = opened(path)
    np.testing.assert_array_equal(whole(first), beams[0])
    np.testing.assert_array_equal(whole(second), beams[1, :284])
    result = succeeds("clean", path, "-o", tmp_path / "out.fil", "--mask", tmp_path / "out.mask")
    assert result.stderr.count("truncated") == 1
    assert (tmp_path / "out_BM120.mask").exists()
    header = opened(tmp_path / "out_BM121.fil")[0].header
    assert header["tstart"] == pytest.approx(60735 + (21.5 * 3600 + 1.5) / 86400, abs=1e-10)
    assert (header["src_raj"], header["src_dej"]) == pytest.approx((120000, -300000), abs=1e-3)
    assert (header["ibeam"], header["foff"], header["telescope_id"]) == (121, 0.048828125, 7)
    assert "has no beam 5; it has 120, 121" in refusal(
        "clean", path, "-o", tmp_path / "x", "--beam", 5
    )
    onto_header = invoke("clean", path, "-o", f"{path}.ahdr", "--beam", 120, "--overwrite")
    assert "same file" in onto_header.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_headers_load_however_they_were_saved(tmp_path, encoding):
    def resaved(text):
        return (
            ("\n" + text.replace("  (", " (").replace("Source", "SOURCE"))
            .replace("\n", " \r\n\r\n")
            .encode(encoding)
        )

    wanted = [each.header for each in opened(spotlight(tmp_path)[0])]
    assert [each.header for each in opened(spotlight(tmp_path, resaved(AHDR))[0])] == wanted
    (tmp_path / "a.gmrt_dat").write_bytes(bytes(64))
    (tmp_path / "a.gmrt_hdr").write_bytes(resaved(GMRT_HDR))
    assert opened(tmp_path / "a.gmrt_dat")[0].header["source_name"] == "J0534+2200"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Channels = 16", "Channels = 1,6", "'Channels' cannot be '1,6'"),
        ("Channels = 16", "Channels = 16\nChannels = 32", "given twice"),
        ("Channels = 16", "", "give --channels"),
        ("02/03/2025", "31/02/2025", "'Date' cannot be"),
        ("02/03/2025", "02/03/25", "'Date' cannot be"),
        ("host = 2", "host = 3", "does not list 3 different beams"),
        (AHDR[AHDR.index("Total No. of Beams/") : AHDR.index("Date")], "", "how many beams"),
        ("stokes = 1", "stokes = 4", "only intensity"),
    ],
)
def test_a_bad_text_header_is_refused(tmp_path, old, new, message):
    path, _ = spotlight(tmp_path, AHDR.replace(old, new))
    assert message in refusal("clean", path, "-o", tmp_path / "out.fil")


@pytest.mark.parametrize(
    ("suffix", "old", "option", "key", "value"),
    [
        ("ahdr", "Channels = 16", "--channels", "nchans", 8),
        ("ahdr", "= 262144.0", "--sample-time", "tsamp", 0.25),
        ("ahdr", "= 550000000.0", "--first-mhz", "fch1", 600),
        ("ahdr", "02/03/2025", "--start-mjd", "tstart", 60000.5),
        ("ahdr", "03:00:01.5", "--start-mjd", "tstart", 60000.5),
        ("hdr", "sample : 16", "--bits", "nbits", 8),
        ("hdr", "-0.048828125", "--channel-mhz", "foff", -2),
        ("hdr", "06:00:00.000", "--start-mjd", "tstart", 60000.5),
    ],
)
def test_an_option_overrides_text_that_cannot_be_parsed(tmp_path, suffix, old, option, key, value):
    (tmp_path / "in").write_bytes(bytes(64))
    text = {"ahdr": AHDR, "hdr": GMRT_HDR}[suffix]
    (tmp_path / f"in.{suffix}").write_text(text.replace(old, f"{old}?"))
    start = ("clean", tmp_path / "in", "-o", tmp_path / "out")
    assert f"{option} overrides it" in refusal(*start)
    succeeds(*start, option, value)
    assert opened(tmp_path / "out")[0].header[key] == value


@pytest.mark.parametrize("ra", ["0,92934", "53.2"])
def test_a_bad_position_costs_only_the_position(tmp_path, ra):
    first, _ = opened(spotlight(tmp_path, AHDR.replace("0.92934", ra))[0])
    assert "the position is left out" in first.warnings[-2]


def test_classic_gmrt_files(tmp_path):
    spectra = np.random.default_rng(0).normal(32768, 50, (40, 16)).astype("<u2")
    path = tmp_path / "scan.raw"
    spectra.tofile(path)
    (tmp_path / "scan.hdr").write_text(GMRT_HDR)
    (file,) = opened(path)
    np.testing.assert_array_equal(whole(file), spectra)
    assert (file.header["tstart"], file.axes.sample_time) == (58000.25, 81.92e-6)
    assert (file.header["src_raj"], file.header["src_dej"]) == pytest.approx((53431.97, -3052.1))
    (tmp_path / "scan.raw.hdr").write_text(TIME_HDR)
    assert opened(path)[0].header["tstart"] == 58000.5
    (tmp_path / "scan.hdr").write_text(GMRT_HDR.replace("Total I", "Full Stokes"))
    with pytest.raises(FormatError, match="only Total I"):
        opened(path)
    (tmp_path / "scan.hdr").unlink()
    message = refusal("clean", path, "-o", tmp_path / "out.fil", "--bits", 16, "--channels", 16)
    assert "give --sample-time, --first-mhz, --channel-mhz" in message


@pytest.mark.parametrize(("mean", "dtype"), [(0, np.int8), (128, np.uint8), (64, np.int8)])
def test_headerless_bytes_are_read_in_the_way_that_does_not_wrap(tmp_path, mean, dtype):
    spectra = np.random.default_rng(0).normal(mean, 9, (50, 8)).astype(dtype)
    spectra.tofile(tmp_path / "in")
    band = {"channels": 8, "sample_time": 1e-3, "first_mhz": 500, "channel_mhz": -1}
    np.testing.assert_array_equal(whole(opened(tmp_path / "in", **band)[0]), spectra)
    assert whole(opened(tmp_path / "in", signed=True, **band)[0]).dtype == np.int8


def test_options_that_a_header_makes_needless_are_refused(tmp_path):
    source = sigproc(tmp_path / "in.fil", range(64))
    assert "--channels cannot be used" in refusal(
        "clean", source, "-o", tmp_path / "x", "--channels", 4
    )
