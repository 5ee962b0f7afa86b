"""The Pythons, kernels and accounts that nodes have."""

import os
import subprocess
import sys

import pytest
from harness import CORES, alive, command, succeeds

from ringrfi import RingError
from ringrfi.rings import segment
from ringrfi.rings.spotlight.sysv import Segment

NOBODY = 65534


def test_a_python_without_the_newer_system_calls_starts_and_stops(node, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import fcntl, os, signal\n"
        "for module, name in [(fcntl, 'F_OFD_SETLK'), (fcntl, 'F_OFD_GETLK'), (os, 'pidfd_open'),\n"
        "                     (signal, 'pidfd_send_signal')]:\n"
        "    vars(module).pop(name, None)\n"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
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


def in_own_namespaces(setup, program):
    """What a Python program prints where mounts and System V limits are its own."""
    unshare = ["unshare", "--mount", "--ipc", "sh", "-c"]
    if subprocess.run(["env", *unshare, setup], capture_output=True).returncode:
        pytest.skip("this user cannot make namespaces")
    run = [*unshare, f'{setup} && exec "$0" -c "$1"', sys.executable, program]
    done = subprocess.run(run, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_a_dev_shm_of_size_0_has_no_limit():
    program = "import ringrfi as r; print(r.RingWriter('a', r.RingLayout(beams=1, samples=1)).name)"
    assert in_own_namespaces("mount -t tmpfs -o size=0 none /dev/shm", program) == "a\n"


@pytest.mark.parametrize(
    ("limit", "needed"), [("shmmax", 2**20), ("shmall", 2**20 // os.sysconf("SC_PAGE_SIZE"))]
)
def test_a_low_system_v_limit_is_named_with_its_cure(limit, needed):
    program = "from ringrfi.rings.spotlight.sysv import *; Segment(1, 'a', create_bytes=2**20)"
    said = in_own_namespaces(f"echo 2 > /proc/sys/kernel/{limit}", program)
    assert f"sysctl kernel.{limit}={needed}" in said


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as two users")
def test_the_service_account_is_told_the_way_out(name, keys):
    os.close(segment.open_or_create(name, 0o644))
    Segment(keys["frb_key"], "FRBRing", writable=True, create_bytes=10)
    os.seteuid(NOBODY)
    try:
        with pytest.raises(RingError, match="sudo ringrfi ring remove -c"):
            segment.open_or_create(name, 0o644)
        with pytest.raises(RingError, match="sudo ringrfi ring remove -c"):
            Segment(keys["frb_key"], "FRBRing", writable=True)
        own = segment.open_or_create(f"{name}-own", 0o644)
        with pytest.raises(RingError, match="SupplementaryGroups=54321"):
            segment.set_access(own, 0o660, "54321")
        os.close(own)
    finally:
        os.seteuid(0)


@pytest.mark.parametrize("group", ["9" * 20, "²"])
def test_a_group_that_cannot_be_is_refused(group):
    with pytest.raises(RingError, match="there is no group"):
        segment.group_id(group)
