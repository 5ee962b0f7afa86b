"""The daemon between real PSRDADA rings. These skip where PSRDADA is not installed."""

import os
import signal
import socket
import time
from pathlib import Path

import pytest
from dada_site import Site, cleaned_header, header_of, kill
from harness import CORES, command, eventually, pause, refusal, succeeds
from recorded import lines_of
from samples import dada_spectra, sky

from ringrfi import MaskFile
from ringrfi.daemon.reporting.status import status_name
from ringrfi.daemon.reporting.status_file import read_raw
from ringrfi.formats.sigproc.filterbank import open_filterbank
from ringrfi.rings.psrdada.journal import Journal

LATER = "2026-01-31-13:00:00"


def held_up(site, **changes):
    """A daemon in mid-observation, with both rings full: nothing reads its output yet."""
    site.make(site.input, 64 * 130)
    site.make(site.output, 64 * 70)
    daemon = site.configure(**changes).start()
    path = dada_spectra(site.folder / "long", sky(1, 3030))
    source = site.source(path)
    site.says(f"waiting for a reader to attach to PSRDADA ring {site.output}", "waiting")
    return daemon, source, path


def is_silent(node):
    return time.monotonic() - read_raw(status_name(node.section))["updated_at"] > 0.5


def waits_for_a_semaphore(process):
    return "sem" in Path(f"/proc/{process.pid}/wchan").read_text()


def test_a_real_burst_comes_out_as_clean_gives_it(site, data):
    real = open_filterbank(data / "28.fil")
    band = {"FREQ": 1297.5, "BW": -336, "TSAMP": 1266.46875}
    path = dada_spectra(site.folder / "in", real.read(0, real.samples)[None], **band)
    site.make(site.input, 336 * 1000)
    site.make(site.output, 336 * 512)
    site.configure(samples=828).start()
    site.source(path)
    assert site.saved(site.sink("-s")) == (cleaned_header(path), site.cleaned(data / "28.fil"))


def test_observations_of_every_shape_follow_one_another(site):
    masks = site.folder / "masks"
    node = site.configure(
        {"header": {"TSAMP": "1000"}}, cores=CORES, record={"directory": str(masks)}
    )
    daemon = node.start()
    site.says(f"waiting for PSRDADA ring {site.input}, which dada_db -k {site.input}", "waiting")
    site.make(site.input, 64 * 1200)
    site.make(site.output, 64 * 600)
    site.says(f"waiting for a writer to attach to PSRDADA ring {site.input}", "no_data")
    shapes = [
        (1, 2430, "u1", []),  # straight from ring to ring, with a short last block
        (1, 2400, "u1", ["-z"]),  # an empty last buffer
        (1, 30, "u1", []),
        (1, 750, "f4", []),
        (3, 1250, "u1", []),
        (4, 410, "f4", ["-z"]),  # every block is copied, on its way in and out
    ]
    for hour, (beams, count, dtype, options) in enumerate(shapes):
        spectra, keys = sky(beams, count, dtype), {"UTC_START": f"2026-01-31-0{hour}:00:00"}
        turn = 1200 // beams // spectra.itemsize
        site.source(dada_spectra(site.folder / "in", spectra, turn, **keys, TSAMP=None), *options)
        whole = dada_spectra(site.folder / "whole", spectra, turn, **keys)
        changes = {"RESOLUTION": 64 * 600} if beams > 1 else {}
        site.expect(site.sink("-s"), whole, 600 // beams, **changes)
    blocks = sum(-(-count // 100) for _, count, _, _ in shapes)
    status = node.wait_status(blocks_out=blocks)
    assert (status["blocks_lost"], status["workers_replaced"]) == (0, 0)
    daemon.terminate()
    assert (daemon.wait(30), node.segments()) == (0, [])
    assert not [each for each in node.events() if "no observation of its own" in each["event"]]
    first = MaskFile(min(masks.glob("*.mask")))
    assert [block.first_sample for block in first] == list(range(0, 2430, 100))
    assert all(block.report.channel_mask[5] for block in first)
    assert lines_of(min(masks.glob("*.occupancy")))[0]["replaced"][5] == 1


def test_two_observations_that_wait_in_the_ring_keep_their_own_headers(site):
    site.make(site.input, 64 * 200)
    site.make(site.output, 64 * 200, 4, "-r", 2)
    paths = [
        dada_spectra(site.folder / "a", sky(1, 250)),
        dada_spectra(site.folder / "b", sky(1, 310), UTC_START=LATER),
    ]
    for path in paths:
        assert site.source(path).wait(30) == 0
    sinks = [site.sink(), site.sink()]
    site.configure().start()
    wanted = [(cleaned_header(path), site.cleaned(path)) for path in paths]
    for sink in sinks:
        eventually(lambda sink=sink: site.files(sink) == wanted, 20)
    assert "header" not in " ".join(site.node.status()["warnings"])


def test_a_stopped_or_killed_daemon_and_a_killed_worker_lose_nothing(site):
    daemon, _, path = held_up(site, worker_timeout_s=60)
    node = site.node
    assert "stop the daemon first" in refusal("ring", "remove", "-c", node.path)
    daemon.terminate()
    assert daemon.wait(30) == 0
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0{node.name}")
        manager.settimeout(60)
        daemon = node.spawn("run", "stripe", "-c", node.path, NOTIFY_SOCKET=f"@{node.name}")
        while b"the ring is full" not in manager.recv(4096):
            pass
        assert manager.recv(4096) == b"WATCHDOG=1\n"

    pause(node.status()["worker_pids"][0])
    sink = site.sink("-s")
    eventually(lambda: is_silent(node))  # it has given the worker a block
    kill(daemon)
    node.start()
    site.expect(sink, path)

    pause(worker := eventually(lambda: node.status()["worker_pids"])[0])
    site.source(path := site.scan(1))
    sink = site.sink("-s")
    eventually(lambda: any(sink.folder.iterdir()))  # the header goes just before the first block
    os.kill(worker, signal.SIGKILL)
    site.expect(sink, path)
    assert node.wait_status(workers_replaced=1)["blocks_lost"] == 0


def test_a_killed_source_ends_its_observation_and_a_new_ring_is_followed(site):
    _, source, _ = held_up(site)
    # By now the daemon holds the third buffer, and the source has filled the ring behind it.
    ring = site.watch(site.input)
    eventually(lambda: ring.call("get_write_count") >= 6)
    kill(source)
    after = dada_spectra(site.folder / "after", sky(1, 450), UTC_START=LATER)
    successor = site.source(after)
    site.expect(site.sink("-s"), dada_spectra(site.folder / "kept", sky(1, 3030)[:, : 6 * 130]))
    advice = f"dada_db -d -k {site.input}; dada_db -k {site.input} -b 8320 -n 4"
    assert "left in mid-observation" in site.says(advice, "waiting")["problems"][0]
    kill(successor)
    site.make(site.input, 64 * 130)
    site.source(after)
    site.expect(site.sink("-s"), after)


def test_after_a_killed_sink_a_new_ring_starts_at_the_right_offset(site):
    daemon, _, path = held_up(site)
    pause(daemon.pid)
    sink = site.sink("-z")
    eventually(lambda: sum(each.stat().st_size for each in sink.folder.iterdir()) > 4096)
    kill(sink)
    daemon.send_signal(signal.SIGCONT)
    site.says(f"dada_db -d -k {site.output}; dada_db -k {site.output} -b 4480 -n 4", "waiting")
    site.make(site.output, 64 * 200)
    rest = cleaned_header(path, OBS_OFFSET=64 * 280), site.cleaned(path)[64 * 280 :]
    assert site.saved(site.sink("-s")) == rest
    assert site.says("begins 0.280 s into the observation")["ring_restarts"] == 1


def test_a_source_that_unlocks_in_mid_observation_ends_it(site):
    site.make(site.input, 6400)
    site.make(site.output, 6400)
    site.configure().start()
    raw = (path := site.scan(0, 200)).read_bytes()
    site.write(raw[:4096], raw[4096:10496], raw[10496:])
    site.expect(site.sink("-s"), path)
    site.says("left in mid-observation, with no end of data. Stop the other programs", "waiting")
    site.make(site.input, 6400)
    site.source(path := site.scan(1))
    site.expect(site.sink("-s"), path)


def test_a_daemon_that_has_lost_its_place_says_so(site):
    daemon, source, _ = held_up(site)
    daemon.terminate()
    daemon.wait()
    assert f"{site.node.name}.psrdada" in succeeds("ring", "remove", "-c", site.node.path).stdout
    daemon = site.node.start()
    (problem,) = site.says("in mid-observation", "waiting")["problems"]
    assert all(f"dada_db -d -k {key}" in problem for key in (site.input, site.output))
    kill(source)
    site.make(site.input, 6400)
    site.make(site.output, 6400)
    site.source(path := site.scan(1))
    site.expect(site.sink("-s"), path)

    site.says("waiting for a writer to attach")
    kill(daemon)
    journal = Journal(f"{site.node.name}.psrdada", 0o644, None)
    journal.record.output.changing = True  # as if that had been within a hand-over
    journal.save()
    journal.close(keep=True)
    site.node.start()
    (problem,) = site.says("killed just as it moved on", "waiting")["problems"]
    assert (site.output in problem, site.input in problem) == (True, False)


def test_bad_observations_and_sizes_are_named_and_leave_the_rings_usable(site):
    site.make(site.input, 64 * 100, 3)
    site.make(site.output, 1000)
    site.configure().start()
    for keys, message in [
        ({"BW": None}, "has no BW (stripe.psrdada.header can supply it)"),
        ({"NDIM": 2}, "describes voltages (NDIM 2)"),
        ({"NCHAN": 48}, "a buffer of 6,400 bytes does not hold whole spectra"),
    ]:
        assert site.source(dada_spectra(site.folder / "bad", sky(1, 950), **keys)).wait(30) == 0
        site.says(message, "waiting")
    site.node.wait_status(blocks_lost=30, blocks_out=0)
    good = dada_spectra(site.folder / "good", sky(1, 950))
    site.source(good)
    site.says(f"dada_db -k {site.output} -b 6400 -n 4", "waiting")
    site.make(site.output, 6400)
    site.expect(site.sink("-s"), good)


def test_a_header_with_no_end_of_data_before_it_is_reported(site):
    site.make(site.input, 6400, 3)
    site.make(site.output, 6400)
    site.configure().start()
    first, last = site.scan(0, 850), site.scan(4)
    source = site.source(first, "-f", site.scan(2, 450))
    sink = site.sink("-s")
    if source.wait(30) == 0:  # it has sent both headers, but only one end of data
        assert site.saved(sink)[0] == cleaned_header(first)
        site.says("it is going out under the old one's time")
    else:  # that of 1.1.0 gives up at the second header, with the first's data not ended
        os.truncate(first, 4096 + 8 * 6400)  # the buffers that it finished
        site.expect(sink, first)
        site.says("left in mid-observation")
        site.make(site.input, 6400)
    site.source(last)
    site.expect(site.sink("-s"), last)


def test_a_second_reader_or_writer_is_refused(site):
    site.make(site.input, 6400)
    site.make(site.output, 6400)
    path, node = dada_spectra(site.folder / "in", sky(1, 950)), site.configure()
    writer = site.source(path, key=site.output)
    eventually(site.watch(site.output).writer_pid)
    done = command("run", "stripe", "-c", node.path)
    assert (done.returncode, node.segments()) == (1, [])
    assert f"ring {site.output} already has a writer (pid {writer.pid})" in done.stderr
    reader = site.sink("-s", key=site.input)
    ring = site.watch(site.input)
    eventually(lambda: ring.reader_pid(0))
    done = command("run", "stripe", "-c", node.path)
    assert (done.returncode, node.segments()) == (1, [])
    assert f"ring {site.input} already has all its readers (pid {reader.pid})" in done.stderr
    node.spawn("run", "stripe", "-c", node.path, NOTIFY_SOCKET=f"@{node.name}")  # as systemd does
    site.says(f"already has all its readers (pid {reader.pid})", "waiting")
    site.source(path)
    for sink in (reader, site.sink("-s")):
        assert site.saved(sink) == (header_of(path.read_bytes()), sky(1, 950).tobytes())
    site.source(path := site.scan(1))
    site.expect(site.sink("-s"), path)


def test_a_reader_or_writer_that_comes_later_blocks_and_takes_nothing(site):
    daemon, _, path = held_up(site)
    reader, writer = site.sink("-s", key=site.input), site.source(site.scan(2), key=site.output)
    eventually(lambda: waits_for_a_semaphore(reader) and waits_for_a_semaphore(writer), 20)
    site.expect(site.sink("-s"), path)
    site.source(path := site.scan(1))
    site.expect(site.sink("-s"), path)
    assert (reader.poll(), writer.poll(), site.files(reader)) == (None, None, [])
    places = site.watch(site.input).reader_pid(0), site.watch(site.output).writer_pid()
    assert places == (daemon.pid, daemon.pid)


def test_without_the_library_the_error_names_it_and_the_setting(node):
    Site(node).configure({"library": str(node.path.with_name("absent.so"))})
    done = command("run", "stripe", "-c", node.path)
    assert (done.returncode, node.segments()) == (1, [])
    assert all(each in done.stderr for each in ("libpsrdada.so", "stripe.psrdada.library"))


@pytest.mark.parametrize(
    "words",
    [
        ["simulate", "stripe"],
        ["plot", "-o", "now.png"],
        ["dump", "--beam", 0, "--start", 0, "--stop", 1, "-o", "span.fil"],
    ],
    ids=lambda words: words[0],
)
def test_commands_for_other_rings_say_what_to_use(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "does not work on PSRDADA's rings; " in refusal(*words, "-c", "psrdada")
