"""Seeing what the filter did: masks, dumps and plots."""

import numpy as np
import pytest
from harness import eventually, observation, refusal, succeeds
from matplotlib.image import imread
from samples import opened, sigproc, whole

from ringrfi import FormatError, MaskFile, Reason, RingWriter
from ringrfi.config.schema import Record
from ringrfi.daemon.filters.recorder import Recorder
from ringrfi.plots.occupancy import draw_occupancy

VERSION_1 = (
    '{"format":"ringrfi-mask","version":1,"channels":4,"sample_time":0.5,"first_mhz":9.0,'
    '"channel_mhz":-1.0,"channel_order":"descending","start_ns":0,"source":"","settings":{}}\n'
    '{"beam":7,"first_sample":3,"samples":3,"lost":false,"spectra":[[2,3]],"clipped":[[0,1,3]],'
    '"channels":{"kurtosis":[[1,3]],"zapped":[[2,3]]}}\n'
)


@pytest.fixture
def filterbank(tmp_path):
    spectra = np.random.default_rng(0).normal(100, 10, (650, 64)).astype(np.uint8)
    spectra[:300:13, 5], spectra[420] = 250, 0
    return sigproc(tmp_path / "in.fil", spectra.tobytes(), nchans=64, tstart=6e4)


def test_a_mask_is_exactly_what_was_replaced(filterbank, tmp_path):
    outputs = []
    for seed in (1, 2):  # only replaced samples depend on the seed
        options = ["--seed", seed, "--block-samples", 300, "--set", "baseline=off", "--overwrite"]
        succeeds("clean", filterbank, "-o", tmp_path / "out", "--mask", tmp_path / "mask", *options)
        outputs.append(whole(opened(tmp_path / "out")[0]).astype(int))
    blocks = list(MaskFile(tmp_path / "mask"))
    assert [block.first_sample for block in blocks] == [0, 300, 600]
    assert blocks[0].report.channel_reasons[5] & Reason.KURTOSIS
    masked = np.concatenate([block.report.sample_mask for block in blocks])
    assert masked.sum() == 300 + 3 * 64
    assert np.abs(outputs[0] - outputs[1])[~masked].max() <= 1
    assert np.mean(outputs[0][masked] != outputs[1][masked]) > 0.8


def test_a_version_1_mask_opens(tmp_path):
    (tmp_path / "mask").write_text(VERSION_1 + '{"beam":7,"first_sa')
    masks = MaskFile(tmp_path / "mask")
    (block,) = masks
    assert block.report.channel_reasons.tolist() == [0, 2, 34, 0]
    assert (block.beam, block.first_sample, block.report.spectrum_mask.tolist()) == (
        7,
        3,
        [0, 0, 1],
    )
    top = draw_occupancy(masks, masks.axes, "").axes[0]
    assert top.patches[0].get_data().values == pytest.approx([100 * 9 / 12])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version":1', '"version":2', "mask version 2"),
        ("kurtosis", "x", "line 2 is damaged"),
        ("-mask", "", "not a ringrfi mask"),
    ],
)
def test_a_bad_mask_is_refused(tmp_path, old, new, message):
    (tmp_path / "mask").write_text(VERSION_1.replace(old, new))
    with pytest.raises(FormatError, match=message):
        list(MaskFile(tmp_path / "mask"))


def test_the_daemon_keeps_masks_and_can_be_drawn_live(node, tmp_path):
    daemon = node.configure(record={"directory": str(tmp_path / "masks")}).start()
    writer = node.writer(observation(first_beam=40))
    node.feed(writer, [0])
    writer.skip(1)
    node.feed(writer, [2, 3])
    node.wait_status(blocks_out=4)
    for kind in ("stages", "occupancy", "speedup"):
        succeeds(
            "plot", "-c", node.path, "--kind", kind, "--beam", 41, "-o", tmp_path / f"{kind}.png"
        )
        assert imread(tmp_path / f"{kind}.png").std() > 0.05
    daemon.terminate()
    daemon.wait()
    succeeds("plot", node.log_path, "-o", tmp_path / "log.png")
    (path,) = (tmp_path / "masks").iterdir()
    blocks = [block for block in MaskFile(path) if block.beam == 42]
    assert [(block.first_sample, block.lost) for block in blocks] == [
        (0, False),
        (100, True),
        (200, False),
        (300, False),
    ]
    assert [block.report.flagged_fraction == 1 for block in blocks] == [False, True, False, False]
    assert blocks[3].report.channel_mask[3]


def test_the_record_stays_within_its_limit_and_survives_disk_trouble(tmp_path):
    (tmp_path / "mask").write_text(VERSION_1)
    header, blocks = VERSION_1.splitlines(keepends=True)[0], list(MaskFile(tmp_path / "mask"))
    folder = tmp_path / "record"
    recorder = Recorder(Record(directory=folder, max_megabytes=0.01), "ring")
    folder.rmdir()
    recorder.add(header, blocks)
    eventually(lambda: "not being kept" in recorder.trouble)
    folder.mkdir()
    (folder / "ring-notes.mask").write_text("not ours")
    for _ in range(60):
        recorder.add(header, blocks * 4)
    recorder.close()
    assert recorder.trouble == ""
    assert 5000 < sum(path.stat().st_size for path in folder.iterdir()) <= 10_008
    assert (folder / "ring-notes.mask").exists()


def test_a_full_disk_leaves_only_whole_blocks_and_no_empty_files(node, tmp_path):
    (tmp_path / "mask").write_text(VERSION_1)
    for room_bytes, blocks_kept in ((0, []), (len(VERSION_1) + 20, [1, 1])):
        folder = tmp_path / str(room_bytes)
        program = f"""
import resource, ringrfi
from ringrfi.daemon.filters.recorder import Record, Recorder
resource.setrlimit(resource.RLIMIT_FSIZE, ({room_bytes}, {room_bytes}))
recorder = Recorder(Record(directory="{folder}", max_megabytes=1e308), "ring")
for _ in range(4):
    recorder.add({VERSION_1.splitlines(True)[0]!r}, list(ringrfi.MaskFile("{tmp_path}/mask")))
recorder.close()
assert "not being kept" in recorder.trouble
"""
        assert node.python(program).wait(60) == 0
        assert [len(list(MaskFile(path))) for path in folder.iterdir()] == blocks_kept
        assert all(path.read_text().endswith("\n") for path in folder.iterdir())


@pytest.mark.parametrize("suffix", ["png", "pdf"])
def test_files_are_drawn(filterbank, tmp_path, suffix):
    picture = tmp_path / f"picture.{suffix}"
    succeeds(
        "plot", filterbank, "-o", picture, "--block-samples", 300, "--start", 0.4, "--blocks", 5
    )
    assert picture.read_bytes()[1:4] == suffix.upper().encode()
    assert "only 0.650 s long" in refusal(
        "plot", filterbank, "-o", tmp_path / "x.png", "--start", 9
    )


@pytest.fixture
def frb_ring(node):
    """Samples 400 to 1199 of a ring that starts at MJD 52161.07407407, at 1 ms a sample."""
    section = node.configure(output_ring={"blocks": 4, "group": 2}).section
    stream = np.random.default_rng(0).integers(0, 256, (3, 1200, 128), np.uint8)
    with RingWriter(section.output_ring.name, section.output_layout) as writer:
        writer.begin(observation())
        for start in range(0, 1200, 100):
            writer.write(stream[:, start : start + 100])
    return stream


@pytest.mark.parametrize(
    ("options", "first", "stop"),
    [
        (["--start", 0.45, "--stop", 1.003], 450, 1003),
        (["--start", "2001-09-09T01:46:40.45", "--stop", "2001-09-09T07:16:41+05:30"], 450, 1000),
        (["--start", "mjd:52161.0740801", "--stop", 1], 520, 1000),
        (["--time", 0.6, "--dm", 10, "--pad", 0.05], 550, 784),  # a sweep of 132.2 ms
        (["--time", 0.6, "--dm", 10], 400, 1200),
    ],
)
def test_a_dump_has_the_right_samples_and_start_time(
    node, frb_ring, tmp_path, options, first, stop
):
    succeeds("dump", "-c", node.path, "--beam", 2, "-o", tmp_path / "out.fil", *options)
    (out,) = opened(tmp_path / "out.fil")
    np.testing.assert_array_equal(whole(out), frb_ring[2, first:stop])
    assert out.header["tstart"] == pytest.approx(40587 + (1e9 + first / 1e3) / 86400, abs=2e-11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--beam", 0, "--start", 0.1, "--stop", 0.5], "no longer held; "),
        (["--beam", 0, "--time", 1.1, "--dm", 10], "not written yet"),
        (["--beam", 3, "--start", 0.5, "--stop", 0.6], "has beams 0 to 2"),
        (["--beam", 0, "--start", 0.6, "--stop", 0.5], "span is empty"),
        (["--beam", 0, "--start", "nan", "--stop", "noon"], "is not a time"),
    ],
)
def test_a_dump_says_why_it_cannot(node, frb_ring, tmp_path, options, message):
    assert message in refusal("dump", "-c", node.path, "-o", tmp_path / "out.fil", *options)
    assert not (tmp_path / "out.fil").exists()
