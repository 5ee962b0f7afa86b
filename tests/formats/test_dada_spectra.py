"""DADA headers, and files of spectra. Nothing here needs PSRDADA."""

import re
from pathlib import Path

import numpy as np
import pytest
from harness import refusal, succeeds
from samples import DADA_SPECTRA, dada, dada_spectra, sigproc, sky, through_pipes

from ringrfi import FormatError
from ringrfi.formats.base.description import Description
from ringrfi.formats.dada.header import DadaHeader
from ringrfi.formats.dada.stream import Stream
from ringrfi.formats.detect import open_observation
from ringrfi.formats.sigproc.filterbank import open_filterbank

NOON_NS = 1769860800 * 10**9


def stream(buffer_bytes=64 * 4 * 30, **keys):
    fields = {"HDR_SIZE": 4096, "NBIT": 8} | DADA_SPECTRA | keys
    text = "".join(f"{key} {value} # note\n" for key, value in fields.items() if value is not None)
    return Stream(DadaHeader(Path("ring"), text.encode()), buffer_bytes)


def opened(*paths, **options):
    return open_observation(paths, Description(**options))


def test_a_header_gives_the_band_and_the_time():
    found = stream(NBIT=32, NBEAM=3, OBS_OFFSET=3 * 64 * 4 * 500, PICOSECONDS=7000)
    assert vars(found.axes) == {
        "channels": 64,
        "sample_time": 1e-3,
        "first_mhz": 1463,
        "channel_mhz": -2,
    }
    assert found.start_ns == NOON_NS + 500_000_007
    assert stream(FREQ=None, BW="unset", CFREQ=400, BANDWIDTH=64).axes.first_mhz == 368.5


def test_the_cleaned_header_has_its_counts_put_right_and_the_rest_untouched():
    sizes = {"FILE_SIZE": 4000, "BYTES_PER_SECOND": "7.68e5", "RESOLUTION": 7680}
    found = stream(NBIT=32, NBEAM=3, OBS_OFFSET=768 * 10, OWN_KEY="as-it-was", **sizes)
    raw = found.cleaned_header(5, 1920, 8192)
    assert len(raw) == 8192
    before, after = (
        {line.split()[0]: line.split()[1:] for line in each.rstrip(b"\0").decode().splitlines()}
        for each in (found.header.raw, raw)
    )
    assert list(after) == list(before)
    assert {key: value for key, value in after.items() if value != before[key]} == {
        "NBIT": ["8", "#", "note"],
        "OBS_OFFSET": [str(192 * 15), "#", "note"],
        "FILE_SIZE": ["1000", "#", "note"],
        "BYTES_PER_SECOND": ["192000", "#", "note"],
        "RESOLUTION": ["1920", "#", "note"],
    }
    assert found.cleaned_header(5, 1920, 100) is None


def test_what_an_earlier_header_left_in_the_buffer_does_not_count():
    header = DadaHeader(Path("ring"), b"NCHAN 8\n\0 2\nNBEAM 4\n")
    assert not header.has("NBEAM")
    assert header.changed({"NBEAM": 2}).whole_number("NBEAM") == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *[({key: None}, f"has no {key}") for key in ("NCHAN", "NBIT", "FREQ", "BW", "UTC_START")],
        ({"TSAMP": "unset"}, "has no TSAMP"),
        ({"TSAMP": "1,5"}, "TSAMP should be a number, got '1,5'"),
        ({"TSAMP": 0}, "TSAMP cannot be 0"),
        ({"BW": 0}, "BW cannot be 0"),
        ({"FREQ": 1.4}, "cannot be right"),
        ({"NDIM": 2}, r"describes voltages \(NDIM 2\)"),
        ({"NCHAN": 1}, r"describes voltages \(NCHAN 1\)"),
        ({"NPOL": 2}, "voltages or polarisations"),
        ({"NBIT": 16}, "NBIT is 16"),
        ({"NBEAM": 0}, "NBEAM cannot be 0"),
        ({"ORDER": "FT"}, "ORDER is FT"),
        ({"NBEAM": 2, "ORDER": "TFS"}, "ORDER is TFS"),
        ({"PADDED_SIZE": 12500, "NPOL": 2}, r"ARTS's buffers of \[beam, channel, time\]"),
        ({"NBEAM": 2, "RESOLUTION": 1280}, "come round every 1,280 bytes, but a buffer has 7,680"),
        ({"NCHAN": 100}, "7,680 bytes does not hold whole spectra.*multiple of 100 bytes"),
        ({"OBS_OFFSET": 10}, "start within a spectrum"),
        ({"UTC_START": "2026-02-30-00:00:00"}, "UTC_START should be a time"),
    ],
)
def test_a_header_that_cannot_be_filtered_says_why(keys, message):
    with pytest.raises(FormatError, match=message):
        stream(**keys)


def test_a_file_or_a_pipe_is_cleaned_as_the_same_filterbank_is(tmp_path):
    spectra, options = sky(1, 700), ["--seed", 1, "--block-samples", 300]
    place = {"SOURCE": "B0329", "RA": "03:32:59.4", "DEC": "-00:34:43", "OBS_OFFSET": 64 * 864}
    source = dada_spectra(tmp_path / "in", spectra, **place)
    like = sigproc(tmp_path / "in.fil", spectra.tobytes(), nchans=64, tsamp=1e-3)
    succeeds("clean", source, "-o", tmp_path / "a.fil", *options)
    succeeds("clean", like, "-o", tmp_path / "b.fil", *options)
    ours, theirs = (open_filterbank(tmp_path / name) for name in ("a.fil", "b.fil"))
    np.testing.assert_array_equal(ours.read(0, 700), theirs.read(0, 700))
    wanted = {"fch1": 1463, "foff": -2, "source_name": "B0329", "src_dej": -3443}
    assert wanted.items() <= ours.header.items()
    assert ours.header["tstart"] == pytest.approx(61071.50001, abs=1e-10)
    piped = through_pipes(source.read_bytes(), *options).stdout_bytes
    assert piped == (tmp_path / "a.fil").read_bytes()
    succeeds("plot", source, "-o", tmp_path / "stages.png")


@pytest.mark.parametrize(("beams", "dtype"), [(1, "f4"), (3, "u1"), (3, "f4")])
def test_beams_are_read_from_files_cut_anywhere(tmp_path, beams, dtype):
    spectra = sky(beams, 250, dtype)
    raw = dada_spectra(tmp_path / "all", spectra, turn=100).read_bytes()
    (tmp_path / "a").write_bytes(raw[: 4096 + 9999])
    later = raw[:4096].replace(b"SET 0  #", b"SET 9999")
    (tmp_path / "b").write_bytes(later + raw[4096 + 9999 :])
    for names in (["all"], ["a", "b"]):
        files = opened(*(tmp_path / name for name in names))
        np.testing.assert_array_equal([each.read(0, each.samples) for each in files], spectra)
    # By itself, the second starts at the next whole spectrum or turn, and at its time.
    alone = opened(tmp_path / "b")[-1]
    first = 250 - alone.samples
    np.testing.assert_array_equal(alone.read(0, alone.samples), spectra[-1, first:])
    assert (alone.header["tstart"] - 61071.5) * 86400e3 == pytest.approx(first, abs=0.01)
    assert "starts within a spectrum" in alone.warnings[-1]


def test_a_missing_file_leaves_a_gap_in_every_beam(tmp_path):
    spectra = sky(2, 300)
    first = dada_spectra(tmp_path / "a", spectra[:, :100], turn=50)
    last = dada_spectra(tmp_path / "c", spectra[:, 200:], turn=50, OBS_OFFSET=200 * 128)
    for beam, file in enumerate(opened(first, last)):
        assert (file.samples, file.gaps) == (300, [range(100, 200)])
        np.testing.assert_array_equal(file.read(200, 100), spectra[beam, 200:])


def test_options_supply_what_a_file_lacks(tmp_path):
    source = dada_spectra(tmp_path / "in", sky(1, 10), TSAMP=None)
    message = refusal("clean", source, "-o", tmp_path / "out")
    assert "has no TSAMP; --sample-time overrides it" in message
    assert opened(source, sample_time=0.5)[0].axes.sample_time == 0.5


def test_several_beams_need_to_say_how_they_take_turns(tmp_path):
    source = dada(tmp_path / "in", bytes(1280), **DADA_SPECTRA, NBEAM=2)
    assert "RESOLUTION should be the size" in refusal("clean", source, "-o", tmp_path / "out")


@pytest.mark.parametrize(
    ("respell", "cause"),
    [
        (lambda text: text.replace(b"NCHAN", b"nchan"), "not in capitals (nchan)"),
        (lambda text: re.sub(rb"(?m)^\w+", lambda key: key[0].lower(), text), "(hdr_size, nchan,"),
        (lambda text: text.replace(b"\r\n", b"\r"), "lines that end in a bare CR"),
    ],
    ids=["one key", "every key", "bare CR"],
)
def test_a_header_that_psrdada_could_not_read_is_read_and_named(tmp_path, respell, cause):
    raw = dada_spectra(tmp_path / "plain", sky(1, 300)).read_bytes()
    text = b"HEADER DADA\r\n" + raw[:4000]
    (tmp_path / "odd").write_bytes(respell(text).ljust(4096, b"\0") + raw[4096:])
    said = {
        name: succeeds("clean", tmp_path / name, "-o", tmp_path / f"{name}.fil", "--seed", 1).stderr
        for name in ("plain", "odd")
    }
    assert (tmp_path / "odd.fil").read_bytes() == (tmp_path / "plain.fil").read_bytes()
    (line,) = (line for line in said["odd"].splitlines() if "DADA header" in line)
    assert cause in line
    assert "DADA header" not in said["plain"]


def test_two_names_for_the_band_are_warned_of_only_if_they_disagree(tmp_path):
    source = dada_spectra(tmp_path / "in", sky(1, 10), CFREQ=1405, BANDWIDTH="-1.28e2")
    (file,) = opened(source)
    (warning,) = (each for each in file.warnings if "Heimdall" in each)
    assert "FREQ 1400, which is used, and CFREQ 1405" in warning
    assert file.axes.first_mhz == 1463


def test_a_key_in_capitals_counts_before_one_that_is_not():
    header = DadaHeader(Path("ring"), b"nchan 4\rNCHAN 8\nnbit 32\r\n")
    assert header.whole_number("NCHAN") == 8
    assert header.without_oddities().raw == b"nchan 4\nNCHAN 8\nNBIT 32\r\n"
