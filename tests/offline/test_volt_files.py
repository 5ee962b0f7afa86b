import re

import numpy as np
import pytest
import reference
from harness import refusal, succeeds
from samples import dada, through_pipes


def sigmas(result):
    return [float(sigma) for sigma in re.findall(r"sigma ([\d.]+)", result.stdout)]


def test_real_gmrt_voltages(data, tmp_path):
    values = reference.unpack(np.fromfile(data / "sample_gsb_rawdump.dat", np.uint8))

    def cleaned(samples):
        reference.pack(samples).tofile(tmp_path / "in")
        options = ("--format", "voltage", "--bits", 4, "--overwrite", "--seed", 1)
        result = succeeds("clean", tmp_path / "in", "-o", tmp_path / "out", *options)
        assert sigmas(result) == pytest.approx([1.618], rel=0.06)
        return reference.unpack(np.fromfile(tmp_path / "out", np.uint8))

    assert np.mean(cleaned(values) != values) < 0.01
    values[5000:5400] = np.tile([7, -8], 200)
    assert cleaned(values)[5000:5400].std() == pytest.approx(1.618, rel=0.15)


def test_real_dada_voltages(data, tmp_path):
    raw = np.fromfile(data / "sample_meerkat.dada", np.int8)

    def cleaned():
        raw.tofile(tmp_path / "in")
        result = succeeds(
            "clean", tmp_path / "in", "-o", tmp_path / "out", "--overwrite", "--seed", 1
        )
        assert sigmas(result) == pytest.approx([14.2, 16.4], rel=0.05)
        return np.fromfile(tmp_path / "out", np.int8)

    out = cleaned()
    np.testing.assert_array_equal(out[:4096], raw[:4096])
    assert np.mean(out[4096:] != raw[4096:]) < 0.01
    raw[9000:9400] = np.tile([120, 120, -128, -128], 100)
    hit = cleaned()[9000:9400].reshape(-1, 2)
    assert hit.std(axis=0) == pytest.approx([14.2, 16.4], rel=0.2)
    assert abs(np.corrcoef(hit.T)[0, 1]) < 0.25


@pytest.mark.parametrize("length", [1, 999, 4000, 4001, 11003])
def test_partial_windows_and_blocks_are_filtered_and_kept(tmp_path, length):
    samples = np.random.default_rng(0).normal(0, 5, length).clip(-9, 9).astype(np.int8)
    samples[-1] = 100
    samples.tofile(tmp_path / "in")
    options = ["--format", "voltage", "--bits", 8, "--window", 1000, "--block-samples", 4000]
    succeeds(
        "clean", tmp_path / "in", "-o", tmp_path / "out", *options, "--set", "replacement=zero"
    )
    samples[-1] = 100 * (length == 1)
    np.testing.assert_array_equal(np.fromfile(tmp_path / "out", np.int8), samples)


def test_a_dead_input_is_kept_with_a_warning(tmp_path):
    source = dada(tmp_path / "in", bytes([0, 3, 0, 253] * 500) + b"\0")
    result = succeeds("clean", source, "-o", tmp_path / "out")
    assert result.stderr == "Warning: input 0 is dead in 1 of 1 blocks\n"
    assert (tmp_path / "out").read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"NDIM": 2}, "is complex"),
        ({"NCHAN": 64}, "is channelised"),
        ({"NBIT": 2}, "NBIT 2"),
        ({"NBIT": None}, "has no NBIT"),
        ({"NPOL": "two"}, "NPOL should be a whole number"),
        ({"HDR_SIZE": 10**12}, "HDR_SIZE cannot be"),
        ({"HDR_SIZE": 8192}, "no samples"),
    ],
)
def test_other_dada_files_are_refused(tmp_path, keys, message):
    source = dada(tmp_path / "in", bytes(100), **keys)
    assert message in refusal("clean", source, "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_window_that_cannot_work_is_refused(tmp_path):
    (tmp_path / "in").write_bytes(bytes(100))
    start = ("clean", tmp_path / "in", "-o", tmp_path / "out", "--format", "voltage")
    assert "should be even" in refusal(*start, "--bits", 4, "--window", 33)
    assert "need --bits" in refusal(*start)


def voltages(sigma=12, length=8000):
    samples = (
        np.random.default_rng(0).normal(0, sigma, length).round().clip(-128, 127).astype(np.int8)
    )
    samples[100:104] = 6 * sigma
    return samples


def clean_bytes(folder, *arguments):
    common = ("-o", folder / "out", "--seed", 1, "--window", 100, "--block-samples", 1000)
    result = succeeds("clean", *arguments, *common, "--overwrite")
    return np.fromfile(folder / "out", np.uint8), result.stderr


@pytest.mark.parametrize("bits", [8, 4])
def test_offset_binary_is_cleaned_as_twos_complement_is_and_stays_so(tmp_path, bits):
    signed = voltages() if bits == 8 else reference.pack(voltages(1.2).clip(-8, 7))
    source, flip = tmp_path / "in", np.uint8(0x80 if bits == 8 else 0x88)
    options = (source, "--format", "voltage", "--bits", bits)
    signed.tofile(source)
    wanted, warnings = clean_bytes(tmp_path, *options)
    assert not warnings
    assert (wanted != signed.view(np.uint8)).any()
    (signed.view(np.uint8) ^ flip).tofile(source)
    for told, warning in (([], "is read as unsigned"), (["--unsigned"], "")):
        out, warnings = clean_bytes(tmp_path, *options, *told)
        np.testing.assert_array_equal(out ^ flip, wanted)
        assert (warning in warnings, bool(warnings)) == (True, bool(warning))
    assert "wrap around when read as signed" in clean_bytes(tmp_path, *options, "--signed")[1]


def test_bits_overrides_a_dada_header(tmp_path):
    source = dada(tmp_path / "in", voltages().tobytes(), NBIT="unset")
    assert sigmas(succeeds("clean", source, "-o", tmp_path / "out", "--bits", 8)) == pytest.approx(
        [12, 12], rel=0.1
    )


@pytest.mark.parametrize("length", [2500, 3500, 8000])
def test_split_files_and_pipes_give_the_whole_files_bytes(tmp_path, length):
    raw, options = voltages(length=length).tobytes(), ("--format", "voltage", "--bits", 8)
    for name, part in (("whole", raw), ("a", raw[:777]), ("b", raw[777:])):
        (tmp_path / name).write_bytes(part)
    wanted = clean_bytes(tmp_path, tmp_path / "whole", *options)[0]
    split = clean_bytes(tmp_path, tmp_path / "a", tmp_path / "b", *options)[0]
    settings = ("--seed", 1, "--window", 100, "--block-samples", 1000)
    piped = through_pipes(raw, *options, *settings).stdout_bytes
    assert wanted.tobytes() == split.tobytes() == piped


def test_dada_files_are_joined_by_their_offsets(tmp_path):
    raw = voltages(length=12000).tobytes()

    def part(name, start, stop, **keys):
        sizes = {"OBS_OFFSET": 64 + start, "FILE_SIZE": stop - start}
        return dada(tmp_path / name, raw[start:stop], **sizes | keys)

    wanted, first = clean_bytes(tmp_path, part("whole", 0, 12000))[0], part("a", 0, 2501)
    np.testing.assert_array_equal(clean_bytes(tmp_path, first, part("b", 2501, 12000))[0], wanted)
    out, warnings = clean_bytes(tmp_path, first, part("b", 8000, 12000))
    assert warnings.count("\n") == warnings.count("5,499 bytes are missing") == 1
    assert not out[4096 + 2500 : 4096 + 8000].any()
    assert np.mean(out[6096:6596] != wanted[6096:6596]) < 0.03  # in a block that is mostly gap
    np.testing.assert_array_equal(out[4096 + 8000 :], wanted[4096 + 8000 :])
    for keys, message in (({"OBS_OFFSET": 0}, "in order of time"), ({"FREQ": 9}, "its FREQ is 9")):
        assert message in refusal(
            "clean", first, part("b", 2501, 9000, **keys), "-o", tmp_path / "x"
        )
