"""One observation in many files, and pipes."""

import os
import subprocess
import sys
import threading
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from harness import invoke, refusal, succeeds
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import AHDR, filterbank, noise, opened, psrfits, through_pipes, whole

from ringrfi import MaskFile

OPTIONS = ("--seed", 1, "--block-samples", 100)
BAND = ("--channels", 48, "--sample-time", 4e-3, "--first-mhz", 1400, "--channel-mhz", -1)


def part(folder, spectra, start, stop, late=0, **keys):
    tstart = 6e4 + (start + late) * 4e-3 / 86400
    own = {"tstart": tstart, "nsamples": len(spectra[start:stop])}
    return filterbank(folder / f"{start}-{stop}.fil", spectra[start:stop], **own | keys)


def cleaned(folder, *arguments):
    result = succeeds(
        "clean", "--preset=paper", *arguments, "-o", folder / "out", "--overwrite", *OPTIONS
    )
    return (folder / "out").read_bytes(), result.stderr


@settings(max_examples=25)
@given(
    st.lists(st.integers(1, 250), min_size=1, max_size=4),
    st.sampled_from(["u1", "i1", "<i2", "<f4"]),
    st.sampled_from([1, 3]),
    st.sampled_from([(), ("--sum-samples", 7, "--sum-channels", 2)]),
)
def test_split_files_and_pipes_give_the_whole_files_bytes(tmp_path, lengths, dtype, threads, sums):
    ends, options = np.cumsum([0, *lengths, 7]).tolist(), ("--threads", threads, *sums)
    spectra = (noise(ends[-1]).astype(int) - 100 * ("i" in dtype)).astype(dtype)
    spectra[::9, 5] = 120
    source = part(tmp_path, spectra, 0, ends[-1])
    wanted = cleaned(tmp_path, source, *options)[0]
    parts = [part(tmp_path, spectra, *span) for span in pairwise(ends)]
    assert cleaned(tmp_path, *parts, *options)[0] == wanted
    piped = through_pipes(source.read_bytes(), *OPTIONS, *options)
    assert piped.stdout_bytes == wanted
    assert "of samples replaced" in piped.stderr


def test_headerless_files_may_be_cut_anywhere(tmp_path):
    raw = noise(350).tobytes()
    for name, piece in (("whole", raw), ("a", raw[:1001]), ("b", raw[1001:])):
        (tmp_path / name).write_bytes(piece)
    wanted = cleaned(tmp_path, tmp_path / "whole", *BAND)[0]
    out, warnings = cleaned(tmp_path, tmp_path / "a", tmp_path / "b", *BAND)
    assert out == wanted == through_pipes(raw, *OPTIONS, *BAND).stdout_bytes
    assert "joined in the order given" in warnings
    assert "given twice" in refusal("clean", tmp_path / "a", tmp_path / "a", "-o", "-", *BAND)


def test_psrfits_files_are_joined_by_their_rows_times(tmp_path):
    rows = noise(300, 8).reshape(6, -1)

    def written(name, first, stop):
        middles = (np.arange(first, stop)[:, None] + 0.5) * 25
        return psrfits(tmp_path / name, rows[first:stop], {"OFFS_SUB": middles}, NSUBOFFS=first)

    wanted = cleaned(tmp_path, written("a", 0, 6))[0]
    assert cleaned(tmp_path, written("a", 0, 1), written("b", 1, 6))[0] == wanted
    assert "from a pipe" in through_pipes((tmp_path / "a").read_bytes(), exit_code=1).stderr


def test_each_beam_is_joined(tmp_path):
    turns = noise(512, 16).reshape(2, 2, 128, 16)  # file, beam, time, channel
    for name, turn, clock in (("a", turns[0], "01.5"), ("b", turns[1], "35.054432")):
        turn.tofile(tmp_path / name)
        (tmp_path / f"{name}.ahdr").write_text(AHDR.replace("01.500000000", clock))
    result = succeeds("clean", tmp_path / "a", tmp_path / "b", "-o", tmp_path / "out.fil")
    assert "missing" not in result.stderr
    out = whole(opened(tmp_path / "out_BM121.fil")[0])
    assert np.corrcoef(out.ravel(), turns[:, 1].ravel())[0, 1] > 0.9
    assert "give --beam" in invoke("clean", tmp_path / "a", "-o", "-").stderr


@pytest.mark.parametrize("patch", ["on", "off"])
def test_a_gap_is_filled_and_flagged_and_time_does_not_shift(tmp_path, patch):
    spectra = noise(700)
    parts = part(tmp_path, spectra, 0, 130), part(tmp_path, spectra, 560, 700)
    saved = ("--mask", tmp_path / "mask", "--presto-channels", tmp_path / "list")
    warnings = cleaned(tmp_path, *parts, *saved, "--set", f"patch={patch}")[1]
    missing, half_replaced = warnings.splitlines()
    assert "430 spectra are missing" in missing
    assert half_replaced.endswith("gaps in the recording")
    out, blocks = whole(opened(tmp_path / "out")[0]), list(MaskFile(tmp_path / "mask"))
    for kept in (slice(0, 129), slice(561, 700)):
        assert np.corrcoef(out[kept].ravel(), spectra[kept].ravel())[0, 1] > 0.95
    assert (out[130:560].mean(), out[130:560].std()) == pytest.approx((64, 3), abs=0.15)
    flagged = np.concatenate([block.report.spectrum_mask for block in blocks])
    assert np.flatnonzero(flagged).tolist() == list(range(129, 561))
    assert [block.first_sample for block in blocks if block.lost] == [200, 300, 400]
    assert (tmp_path / "list").read_text() == ",\n"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"late": -200}, "in order of time"),
        ({"late": -3}, "overlap in time, by 3 spectra"),
        ({"late": 10**6}, "clean them separately"),
        ({"fch1": 1401.0}, "its first frequency is 1401.0, not 1400.0"),
        ({"foff": 1.0}, "its last frequency"),
        ({"tsamp": 4.001e-3}, "its sample time"),
        ({"nbits": 4}, "its bits a sample"),
        ({"nchans": 24}, "its number of channels"),
        ({"ibeam": 2}, "its beam"),
    ],
    ids=str,
)
def test_files_that_do_not_follow_each_other_are_refused(tmp_path, keys, message):
    parts = part(tmp_path, noise(200), 0, 100), part(tmp_path, noise(200), 100, 200, **keys)
    assert message in refusal("clean", *parts, "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_start_between_samples_is_said_but_an_mjds_rounding_is_not(tmp_path):
    parts = part(tmp_path, noise(200), 0, 100), part(tmp_path, noise(200), 100, 200, late=0.3)
    assert "moved by -0.30 of a sample" in cleaned(tmp_path, *parts)[1]
    parts = [
        part(tmp_path, noise(200), at, at + 100, tsamp=1e-7, tstart=6e4 + at * 1e-7 / 86400)
        for at in (0, 100)
    ]
    assert cleaned(tmp_path, *parts)[1] == ""


def test_a_pipe_that_ends_early_says_so(tmp_path):
    raw = part(tmp_path, noise(3000), 0, 3000).read_bytes()
    result = through_pipes(raw[:-50], output=tmp_path / "out")
    assert "its last 46 bytes" in result.stderr
    assert "holds 2,998 spectra, but its header says 3,000" in result.stderr
    assert opened(tmp_path / "out")[0].header["nsamples"] == 2998
    for length, message in ((0, "is empty"), (50, "inside its header"), (-143990, "no whole")):
        assert message in through_pipes(raw[:length], exit_code=1).stderr


def test_named_pipes(tmp_path):
    source = part(tmp_path, noise(3000), 0, 3000)
    into, out_of = tmp_path / "into", tmp_path / "out_of"
    os.mkfifo(into), os.mkfifo(out_of)

    def alongside(work, *arguments):  # a daemon, as it may wait for ever if the test fails
        thread = threading.Thread(target=work, args=arguments, daemon=True)
        thread.start()
        return thread

    received = []
    alongside(into.write_bytes, source.read_bytes())
    reader = alongside(lambda: received.append(out_of.read_bytes()))
    assert succeeds("clean", into, "-o", out_of, *OPTIONS).stdout == ""
    reader.join()
    assert received == [cleaned(tmp_path, source)[0]]
    alongside(lambda: out_of.open("rb").close())
    assert "stopped before the end" in refusal("clean", source, "-o", out_of)
    assert "as its only input" in refusal("clean", source, into, "-o", tmp_path / "x")
    assert "only `clean` reads" in refusal("plot", into, "-o", tmp_path / "x.png")
    assert "same file" in refusal("clean", source, "-o", "-", "--mask", source)
    assert "two outputs" in refusal("clean", source, "-o", "-", "--mask", "-")


def test_a_link_to_standard_output_is_written_through(tmp_path):
    source, link = part(tmp_path, noise(300), 0, 300), tmp_path / "stdout"
    link.symlink_to("/proc/self/fd/1")
    program = [sys.executable, "-m", "ringrfi", "clean", "-", "-o", link, *map(str, OPTIONS)]
    with (tmp_path / "redirected").open("wb") as file:
        subprocess.run(program, input=source.read_bytes(), stdout=file, check=True)
    assert (tmp_path / "redirected").read_bytes() == cleaned(tmp_path, source)[0]
    assert link.is_symlink()


@pytest.mark.parametrize("kind", ["split", "pipe"])
def test_memory_does_not_grow_with_the_stream(tmp_path, kind):
    peaks = []
    for blocks in (2, 40, 240):  # the first loads the kernels
        spectra, half = noise(262 * blocks), 131 * blocks
        parts = part(tmp_path, spectra, 0, half), part(tmp_path, spectra, half, 2 * half)
        raw = part(tmp_path, spectra, 0, 2 * half).read_bytes()
        tracemalloc.start()
        if kind == "split":
            succeeds("clean", *parts, "-o", tmp_path / f"{blocks}", "--threads", 1)
        else:
            through_pipes(raw, "--threads", 1, output=tmp_path / f"{blocks}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 200_000  # the longer stream has 2.5 MB more
