"""Rings under a node's memory limits and accounts."""

import os
import subprocess
import sys

import pytest

from ringrfi import RingError
from ringrfi.rings import segment
from ringrfi.rings.spotlight.sysv import Segment

NOBODY = 65534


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
