"""The benchmarks' workings. Nothing here depends on how fast anything is."""

import numpy as np
import pytest
from harness import CORES, SMALL

from ringrfi import RingrfiError, Volt
from ringrfi.bench import stripe as bench_stripe
from ringrfi.bench import volt as bench_volt
from ringrfi.bench.timing import time_daemon
from ringrfi.volt.settings import Sampling


def test_the_stripe_benchmark_has_work_to_do_and_times_a_peer(tmp_path):
    peer = tmp_path / "peer"
    peer.write_text('#!/bin/sh\nfor i in 1 2; do echo "RTF block $i: 20.0  (${i}000 us)"; done\n')
    peer.chmod(0o755)
    blocks = bench_stripe.sample_blocks()
    found = bench_stripe.time_kernels(blocks[:2], peer)
    assert found["ms"].keys() == {"copy", "paper", "robust", "authors_c"}
    assert found["ms"]["authors_c"] == 1.5
    assert 0.09 < found["channels_flagged"] < 0.2
    assert found["spectra_patched"] > 0
    with pytest.raises(RingrfiError, match="did not print block times"):
        bench_stripe.time_kernels(blocks[:1], peer)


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
