"""The masks that a daemon keeps."""

from harness import eventually, observation, succeeds
from masks import VERSION_1
from matplotlib.image import imread

from ringrfi import MaskFile
from ringrfi.config.schema import Record
from ringrfi.daemon.filters.recorder import Recorder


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
