"""Compiling side by side. Each program here has a process, and most have an empty cache."""

import os
import subprocess
import sys

import pytest
from harness import CORES, alive, eventually

from ringrfi.kernels.first_run import NOTICE

KERNELS = """
from ringrfi.kernels.jit import kernel

@kernel
def first(value: int) -> tuple[bool, int]:
    return value < 0, value + 1

@kernel
def last(value: int) -> int:
    return 2 * value

@kernel
def rare(value: int) -> int:
    return -value

def work():
    is_negative, value = first(20)
    return rare(value) if is_negative else last(value)
"""
START = """
import os, sys, time
from numba import int64
from kernels import *
from ringrfi.kernels import first_run

def children():
    return open(f"/proc/self/task/{os.getpid()}/children").read().split()
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    folders = dict.fromkeys(("NUMBA_CACHE_DIR", "TMPDIR", "PYTHONPATH"), str(tmp_path))
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    started = []

    def start(program):
        words = [sys.executable, "-u", "-c", START + program]
        started.append(subprocess.Popen(words, env=os.environ | folders, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.mark.skipif(len(CORES) < 2, reason="there is no spare core")
def test_a_spare_core_compiles_what_comes_later_and_a_warm_start_is_silent(start):
    program = """
first_run.enable()
first_run.expect(work)
first(1)
print(len(children()) > 0)
while not last._cache.holds((int64,)):
    time.sleep(0.01)
print(work(), len(last.stats.cache_hits))
"""
    assert start(program).communicate() == ("True\n42 1\n", NOTICE + "\n")
    assert start(program).communicate() == ("False\n42 1\n", "")


def test_a_library_and_a_program_on_one_core_start_no_helper(start):
    program = """
first_run.expect(work)
first(1)
print(children(), file=sys.stderr)
first_run.enable()
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
print(work(), children())
"""
    assert start(program).communicate() == ("42 []\n", "[]\n")


def test_a_worker_gets_even_rare_kernels_without_compiling_and_only_once(start):
    program = """
from ringrfi.kernels import rehearsal
rehearsal.compile_ahead("toy", work)
print(work(), rare(1), first_run.has_compiled())
rehearsal.Helper = None
rehearsal.compile_ahead("toy", work)
"""
    assert start(program).communicate() == ("42 -1 False\n", "")


def test_a_claim_is_waited_for_and_a_helper_ends_with_its_killed_parent(start):
    holder = start("""
last._cache.claim((int64,))
helper = first_run.Helper(__import__("signal").pause, from_last=True)
print(helper.process.pid)
input()
print(last(1))
input()
""")
    helper_pid = int(holder.stdout.readline())
    waiter = start("""
time.sleep = lambda seconds: print("waiting") or input()
print(last(21), len(last.stats.cache_hits))
""")
    assert waiter.stdout.readline() == "waiting\n"
    print(file=holder.stdin, flush=True)
    assert holder.stdout.readline() == "2\n"
    assert waiter.communicate("\n") == ("42 1\n", "")
    assert alive(helper_pid)
    holder.kill()
    eventually(lambda: not alive(helper_pid))


def test_the_program_says_on_standard_error_that_it_is_compiling(tmp_path):
    (tmp_path / "in").write_bytes(bytes(range(256)) * 64)
    words = [sys.executable, "-m", "ringrfi", "clean", tmp_path / "in", "-o", "-"]
    words += ["--format", "raw", "--bits", "8", "--channels", "64", "--sample-time", "0.001"]
    words += ["--first-mhz", "500", "--channel-mhz=-1", "--start-mjd", "60000"]
    empty_cache = dict.fromkeys(("NUMBA_CACHE_DIR", "TMPDIR"), str(tmp_path))
    with subprocess.Popen(
        words, env=os.environ | empty_cache, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        said = process.stderr.readline()
        process.kill()
    assert said.decode() == NOTICE + "\n"


REHEARSED = """
from functools import partial
import numpy as np
from numba.core.registry import CPUDispatcher
from ringrfi.base.band import Axes
from ringrfi.kernels.rehearsal import forms_reached
from ringrfi.stripe.filter import Stripe, rehearse
from ringrfi.stripe.settings import PRESETS, StripeSettings

axes = Axes(1024, 1.31072e-3, 500.0, -200 / 1024)
rehearsed = set()
for preset in PRESETS:
    for dtype in map(np.dtype, ("uint8", "float32")):
        rehearsal = partial(rehearse, axes, StripeSettings(preset=preset), 800, dtype)
        rehearsed.update(forms_reached(rehearsal, False), forms_reached(rehearsal, True))

def noting(kernel, *arguments, usual=CPUDispatcher._compile_for_args):
    form = kernel, tuple(map(kernel.typeof_pyval, arguments))
    print(kernel.__name__, "rehearsed" if form in rehearsed else "missed")
    return usual(kernel, *arguments)

CPUDispatcher._compile_for_args = noting
hum = np.sin(np.arange(800) * 0.41)[:, None]
block, out = np.random.default_rng(1).normal(100 + hum, 8, (800, 1024)), np.empty((800, 1024), "u1")
block[100 + np.abs(axes.delays_s(26) / axes.sample_time).astype(int) % 700, np.arange(1024)] += 40
for preset in PRESETS:
    for dtype in (np.uint8, np.float32):
        Stripe(**vars(axes), preset=preset).clean(block.astype(dtype), out)
"""


def test_a_rehearsal_reaches_every_kernel_of_each_preset():
    lines = subprocess.check_output([sys.executable, "-c", REHEARSED], text=True).splitlines()
    assert len(lines) > 10
    assert [line for line in lines if not line.endswith(" rehearsed")] == []


WARMED = """
import sys
from functools import partial
import numpy as np
from numba.core.registry import CPUDispatcher
from ringrfi.daemon.filters.stripe_work import _use_kernels
from ringrfi.kernels.rehearsal import forms_reached
from ringrfi.stripe.filter import Stripe

channels, types = int(sys.argv[1]), sys.argv[2:]
use_kernels = partial(_use_kernels, "robust", channels, types)
ready = {*forms_reached(use_kernels, False), *forms_reached(use_kernels, True)}

def noting(kernel, *arguments, usual=CPUDispatcher._compile_for_args):
    form = kernel, tuple(map(kernel.typeof_pyval, arguments))
    print(kernel.__name__, "ready" if is_warming or form in ready else "missed")
    return usual(kernel, *arguments)

CPUDispatcher._compile_for_args, is_warming = noting, True
use_kernels()
stripe, is_warming = Stripe(channels, channel_mhz=-0.01, preset="robust"), False
generator, times = np.random.default_rng(1), np.arange(272)[:, None]
hums = np.sin(times * 0.41) * generator.normal(1, 3, channels) + (times % 23 < 5)
for dtype in types * 4:
    block = generator.normal(100 + hums, 8).astype(dtype)
    stripe.clean(block, np.empty(block.shape, "u1"))
"""


@pytest.mark.parametrize("case", ["70 uint8 float32", "16384 uint8"])
def test_a_daemons_warm_up_leaves_nothing_for_hum_or_fringes_to_compile(case):
    program = [sys.executable, "-c", WARMED, *case.split()]
    lines = subprocess.check_output(program, text=True).splitlines()
    assert {"follow", "take_lines", "fit_channels"} < {line.split()[0] for line in lines}
    assert [line for line in lines if not line.endswith(" ready")] == []
