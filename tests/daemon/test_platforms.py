"""The Pythons and cores that nodes have."""

import os

import pytest
from harness import CORES, alive, command, succeeds

from ringrfi.base.shipped import child_environment


def test_a_python_without_the_newer_system_calls_starts_and_stops(node, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import fcntl, os, signal\n"
        "for module, name in [(fcntl, 'F_OFD_SETLK'), (fcntl, 'F_OFD_GETLK'), (os, 'pidfd_open'),\n"
        "                     (signal, 'pidfd_send_signal')]:\n"
        "    vars(module).pop(name, None)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    environment = child_environment()  # this checkout, whichever one is installed
    daemon = node.spawn("run", "stripe", "-c", node.configure().path, **environment)
    node.wait_status(state="waiting")
    done = command("stop", "-c", node.path, "--no-systemd", env=environment)
    assert (done.stdout, alive(daemon.pid)) == ("stripe stopped\n", False)


@pytest.mark.skipif(len(CORES) < 2, reason="it needs two cores")
def test_a_core_outside_the_inherited_mask_is_used_as_isolcpus_needs(node):
    mask = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES[:1])
    try:
        assert "not available" not in succeeds("config", "check", node.configure().path).stderr
        daemon = node.start()
    finally:
        os.sched_setaffinity(0, mask)
    pinned = [os.sched_getaffinity(pid) for pid in (daemon.pid, *node.status()["worker_pids"])]
    assert pinned == [{CORES[0]}, {CORES[0]}, {CORES[1]}]
