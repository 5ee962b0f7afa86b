"""The benchmarks' workings. Nothing here depends on how fast anything is."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from harness import CORES, SMALL, succeeds
from samples import noise

from ringrfi import Stripe, Volt
from ringrfi.bench import peers, shares
from ringrfi.bench import stripe as bench_stripe
from ringrfi.bench import volt as bench_volt
from ringrfi.bench.timing import time_daemon
from ringrfi.stripe.paper import steps
from ringrfi.stripe.robust.steps import RobustSteps
from ringrfi.volt.settings import Sampling


@pytest.fixture
def few_blocks(monkeypatch):
    monkeypatch.setattr(bench_stripe, "_KERNEL_BLOCKS", 4)
    monkeypatch.setattr(bench_stripe, "_KIND_BLOCKS", 1)


@pytest.mark.usefixtures("few_blocks")
def test_the_stripe_benchmark_has_work_to_do_and_a_row_for_each_peer_and_step(monkeypatch):
    blocks = bench_stripe.sample_blocks()
    monkeypatch.setattr(bench_stripe, "sample_blocks", lambda: blocks[:2])
    monkeypatch.setattr(peers, "time_authors_program", lambda *_: 1.5)
    monkeypatch.setattr(peers, "time_filtool", lambda *_: 2.5)
    words = ["bench", "stripe", "--kernels-only", "--authors-c", __file__, "--filtool", __file__]
    found = json.loads(succeeds(*words, "--json").stdout)["stripe"]
    assert list(found["ms"]) == ["copy", "paper", "robust", "authors_c", "filtool"]
    assert found["times_copy"].keys() == found["ms"].keys()
    assert (found["ms"]["authors_c"], found["ms"]["filtool"]) == (1.5, 2.5)
    assert 0.09 < found["channels_flagged"] < 0.2
    assert found["spectra_patched"] > 0
    assert found["step_shares"].keys() == {"paper", "robust"}
    assert [row["beam"] for row in found["quiet"]] == ["IA", "PC"]
    printed = succeeds(*words).stdout
    assert re.search(r"(?s)robust +uint16 +\d.*pure noise +PC +\d", printed)
    assert re.search(r"filtool +2\.5 ", printed)
    assert re.search(r"(?s)paper's time.*fit baseline +[\d.]+%.*robust's time.*whiten +\d", printed)


@pytest.mark.parametrize(
    ("preset", "owner", "step"),
    [("paper", steps, "fit_baseline"), ("robust", RobustSteps, "_whiten")],
)
def test_time_is_put_down_to_the_step_that_took_it(monkeypatch, preset, owner, step):
    clock, usual = SimpleNamespace(now=0, perf_counter=lambda: clock.now), getattr(owner, step)

    def slow(*arguments):
        clock.now += 3
        return usual(*arguments)

    def run():
        clock.now += 1
        Stripe(64, preset=preset).clean(block, np.empty_like(block))

    block = noise(100, 64)
    monkeypatch.setattr(shares, "time", clock)
    monkeypatch.setattr(owner, step, slow)
    found = {name: share for name, share in shares.step_shares(preset, run).items() if share}
    assert found == {step.lstrip("_"): 0.75, "other": 0.25}
    assert getattr(owner, step) is slow


@pytest.mark.usefixtures("few_blocks")
def test_a_kind_is_timed_in_both_kinds_of_beam_and_the_slowest_comes_first(monkeypatch):
    times_ms = [10, 4]

    def race(rivals, rounds):
        assert all(0 < report.flagged_fraction < 0.5 for report in rivals["robust"]())
        return {"copy": 2, "robust": times_ms.pop()}

    monkeypatch.setattr(bench_stripe, "race_ms", race)
    assert bench_stripe.time_kinds(["blobs"]) == [
        {"kind": "blobs", "beam": "PC", "times_copy": 5},
        {"kind": "blobs", "beam": "IA", "times_copy": 2},
    ]


def test_wide_types_are_compared_with_bytes_block_for_block(monkeypatch):
    def race(rivals, rounds):
        """A block takes a millisecond for each byte of a sample."""
        return {name: run.args[1][:, 0, 0].nbytes for name, run in rivals.items()}

    monkeypatch.setattr(bench_stripe, "race_ms", race)
    assert bench_stripe.time_wide(np.ones((8, 2, 2), np.uint8)) == [
        {"preset": preset, "sample_type": name, "ms": size, "times_bytes": size}
        for preset in ("paper", "robust")
        for name, size in (("float32", 4), ("int16", 2), ("uint16", 2))
    ]


@pytest.mark.parametrize("bits", [4, 8])
def test_the_plain_numpy_rival_does_volts_job(bits):
    sampling = Sampling(window=1000, bits=bits)
    samples, theirs, ours = np.empty((3, 50000), np.int8 if bits == 8 else np.uint8)
    bench_volt._write_jumping(samples, sampling)
    bench_volt._plain_numpy(samples, theirs, sampling)
    Volt(1000, bits, mad="integer").clean(samples, ours)
    assert np.mean((theirs != samples) == (ours != samples)) > 0.995


def test_a_daemon_is_timed_and_weighed():
    found = time_daemon("stripe", SMALL["stripe"] | {"cores": CORES}, lambda _, out: out.fill(1), 5)
    assert found["workers"] == len(CORES)
    assert found["speedup"] >= found["speedup_worst"] > 0
    assert 20 < found["worker_mb"] < 300
