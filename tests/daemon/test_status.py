"""`status` tells the truth: under a service manager, and whatever happens in /dev/shm."""

import json
import os
import signal
import socket
from pathlib import Path

import pytest
from harness import CORES, alive, eventually, invoke, pause, refusal, succeeds

from ringrfi import RingLayout, RingWriter
from ringrfi.daemon.reporting.status import status_name
from ringrfi.daemon.reporting.status_file import PID_TAG
from ringrfi.rings import segment


@pytest.fixture
def manager(node):
    """Starts a daemon as systemd does. `hear` gives its next message."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{node.name}")
        listener.settimeout(60)

        def start(daemon="stripe", path=None):
            return node.spawn("run", daemon, "-c", path or node.path, NOTIFY_SOCKET=f"@{node.name}")

        start.hear = lambda: listener.recv(999).decode()
        yield start


def test_a_failed_start_keeps_its_reason_and_backs_off(node, manager):
    node.configure(cores=[9999])
    assert manager().wait(60) == 1
    assert invoke("status", "-c", node.path).exit_code == 3
    for waited_s in (2, 4):
        retry = manager()
        while not any(event.get("retry_in_s") == waited_s for event in node.events()):
            status = node.status()
            assert status["state"] == "failed"
            assert "core 9999 is not available" in status["problems"][0]
        retry.terminate()
        assert retry.wait(60) == 1

    node.configure(cores=CORES[:1])
    with RingWriter(node.section.input_ring.name, RingLayout(beams=1, samples=1)):
        manager()  # nor is a wrong ring a reason to fail, with nobody there to be told
        eventually(lambda: "does not match the config" in node.status()["problems"][0])
    assert node.status()["state"] == "waiting"
    assert next(event for event in node.events() if event["event"] == "ready")["cpu_target"]


def test_a_manager_is_not_made_to_retry_what_cannot_work(node, manager):
    node.configure("stripe")
    assert manager("volt").wait(60) == 0
    assert manager.hear().startswith("READY=1\nSTATUS=there is nothing to do")
    assert manager(path=f"/tmp/{node.name}.yaml").wait(60) == 78
    assert "PrivateTmp" in manager.hear()
    assert node.segments() == []


def test_a_deleted_status_and_other_programs_files_mislead_nobody(node):
    daemon = node.configure(cores=CORES[:1]).start()
    ours = Path("/dev/shm", status_name(node.section))
    ours.unlink()
    eventually(ours.exists)
    pause(daemon.pid)
    ours.unlink()

    os.mkfifo(f"/dev/shm/{node.name}-pipe.status")
    held = []
    for number, text in enumerate(
        ['{"state": "running", "pid": 1}', "[" * 10**5, '{"updated_at": ""}']
    ):
        Path(f"/dev/shm/{node.name}-{number}.status").write_text(text)
        held.append(segment.open_segment(f"{node.name}-{number}.status", writable=True))
        assert segment.try_lock(held[-1])
    node.path.write_text("spoilt: too")
    assert (
        json.loads(invoke("status", "-c", node.path, "--json").stdout)["stripe"]["pid"]
        == daemon.pid
    )
    assert succeeds("stop", "-c", node.path, "--no-systemd").stdout == "stripe stopped\n"
    assert not alive(daemon.pid)

    Path(f"/dev/shm/{node.name}-0.status").rename(ours)
    assert "held by another program" in refusal("stop", "-c", node.configure().path, "--no-systemd")
    assert "held by another program" in refusal("ring", "remove", "-c", node.path)
    assert ours.exists()
    for descriptor in held:
        os.close(descriptor)


def test_a_killed_daemons_last_words_are_not_taken_for_its_successors(node):
    name = status_name(node.configure().section)
    last_words = {"version": 1, "daemon": "stripe", "config": "", "pid": 1, "state": "no_data"}
    Path("/dev/shm", name).write_text(json.dumps(last_words) + "\n")
    successor = segment.open_segment(name, writable=True)
    assert segment.try_lock(successor, tag=PID_TAG + os.getpid())
    assert (node.status()["state"], node.status()["pid"]) == ("starting", os.getpid())
    os.close(successor)


def test_a_reload_that_is_compiling_says_so(node):
    daemon = node.configure(cores=CORES[:1]).start()
    node.configure(cores=CORES[:1], filter={"preset": "robust"})
    daemon.send_signal(signal.SIGHUP)
    assert "reload is compiling" in eventually(lambda: node.status()["warnings"])[0]
    assert succeeds("reload", "-c", node.path).stdout == "stripe reloaded\n"
    assert node.status()["warnings"] == []
