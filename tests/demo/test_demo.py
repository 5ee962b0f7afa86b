import json
from pathlib import Path

from harness import command

from ringrfi.demo.live import fitted_settings


def test_the_demo_runs_and_cleans_up(tmp_path):
    before = set(Path("/dev/shm").glob("ringrfi-demo-*"))
    done = command("demo", "--blocks", 5, "--json", "--report", tmp_path / "demo.html")
    assert done.returncode == 0, done.stderr
    results = json.loads(done.stdout)
    assert (results["blocks_in"], results["blocks_out"], results["blocks_lost"]) == (5, 5, 0)
    assert results["speedup"] > 0
    assert [results["volt"][f"blocks_{key}"] for key in ("in", "out", "lost")] == [5, 5, 0]
    assert results["volt"]["speedup"] > 0
    low_mhz, high_mhz = results["replaced"]["widest_mhz"]
    assert 359 < low_mhz < high_mhz - 4 < 377  # some of the satellites
    assert results["burst"]["snr_after"] > 2 * results["burst"]["snr_before"]
    assert abs(results["kept"][0]["dm"] / results["burst"]["dm"] - 1) < 0.1
    assert "it follows the law of dispersion" in (tmp_path / "demo.html").read_text()
    twin, _, paper, robust = results["presets"]
    assert robust["faint_snr"] > 0.8 * twin["faint_snr"]
    assert robust["bright_snr"] > 0.8 * twin["bright_snr"] > 2 * paper["bright_snr"]
    assert robust["false_triggers"] == 0 < paper["false_triggers"]
    assert set(Path("/dev/shm").glob("ringrfi-demo-*")) == before


def test_the_demo_fits_itself_to_a_small_container():
    fitted = fitted_settings(64 * 2**20, [5])["stripe"]
    assert (fitted["beams"], fitted["channels"], fitted["cores"]) == (1, 1024, [5])
