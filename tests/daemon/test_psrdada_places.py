"""Every program's place in a PSRDADA ring, as others come and go. The versions differ in this."""

import os
import signal
import time

from dada_site import cleaned_header, kill
from harness import eventually, pause

from ringrfi.rings.psrdada import library


def started(site, buffers=4):
    site.make(site.input, 6400, buffers)
    site.make(site.output, 6400, buffers)
    return site.configure().start()


def carry(site, hour):
    site.source(path := site.scan(hour), "-s")
    site.expect(site.sink("-s"), path)


def test_more_observations_than_a_ring_has_transfers_keep_their_own_headers(site):
    started(site, buffers=8)
    paths = [site.scan(hour) for hour in range(3)]
    for path in paths:
        assert site.source(path, "-s").wait(20) == 0
    site.says("the last observation is still to be begun", "waiting")
    for path in paths:
        site.expect(site.sink("-s"), path)
    # A reader that stays attached needs its headers marked otherwise than one that comes anew.
    sink, paths = site.sink(), [site.scan(hour) for hour in range(3, 14)]
    for path in paths:
        assert site.source(path, "-s").wait(20) == 0
    wanted = [(cleaned_header(path), site.cleaned(path)) for path in paths]
    eventually(lambda: site.files(sink) == wanted, 20)


def test_a_daemon_is_stopped_within_an_observation_and_killed_between_two(site):
    daemon = started(site)
    carry(site, 0)
    site.source(path := site.scan(1, 3000))
    site.says("the ring is full")
    pause(daemon.pid)
    sink = site.sink("-s", "-z")
    eventually(lambda: any(sink.folder.iterdir()))
    daemon.terminate()
    daemon.send_signal(signal.SIGCONT)
    assert daemon.wait(30) == 0
    daemon = site.node.start()
    site.expect(sink, path)

    site.says("waiting for a writer to attach")
    kill(daemon)
    path = site.scan(2)
    assert site.source(path, "-s").wait(20) == 0
    site.node.start()
    site.expect(site.sink("-s"), path)
    carry(site, 3)
    assert site.node.status()["blocks_lost"] == 0


def test_a_killed_daemon_leaves_its_rings_fit_for_other_programs(site):
    daemon = started(site)
    carry(site, 0)
    site.says("waiting for a writer to attach")
    kill(daemon)
    for key in (site.input, site.output):
        site.source(path := site.scan(1), "-s", key=key)
        saved = site.saved(site.sink("-s", key=key))
        assert saved == (cleaned_header(path), path.read_bytes()[4096:])
    site.node.start()
    carry(site, 2)


def test_programs_that_leave_between_observations_shift_no_header(site):
    started(site)
    carry(site, 0)
    idle, ring = site.sink(), site.watch(site.output)
    eventually(lambda: ring.reader_pid(0))
    time.sleep(0.05)  # from its lock to its state
    kill(idle)
    carry(site, 1)

    calls = library.load(None)  # a writer that finds nothing to send
    hdu = calls.dada_hdu_create(None)
    calls.dada_hdu_set_key(hdu, int(site.input, 16))
    for step in ("connect", "lock_write", "unlock_write"):
        assert getattr(calls, f"dada_hdu_{step}")(hdu) == 0
    calls.dada_hdu_destroy(hdu)
    carry(site, 2)

    os.mkfifo(site.folder / "pipe")  # one that is killed as it waits for something
    idle, ring = site.source(site.folder / "pipe"), site.watch(site.input)
    eventually(ring.writer_pid)
    time.sleep(0.05)
    kill(idle)
    path = site.scan(3)
    assert site.source(path, "-s").wait(20) == 0
    sink = site.sink("-s")

    def refused():
        return "data with no start" in " ".join(site.node.status()["problems"])

    eventually(lambda: sink.poll() == 0 or refused(), 20)
    if refused():  # upstream has marked no start, and any reader would be given old buffers
        site.make(site.input, 6400)
        site.source(path, "-s")
    site.expect(sink, path)
