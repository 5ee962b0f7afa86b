import json

import pytest
from harness import succeeds


@pytest.mark.parametrize(("rate", "days"), [(1, 11.3), (5, 2.26), (0.09, 125.5)])
def test_the_budget_reproduces_the_papers_case(rate, days):
    cost = json.loads(succeeds("budget", "--triggers-per-10min", rate, "--json").stdout)
    assert cost["storage_days"] == pytest.approx(days, rel=1e-3)
    parts = (
        cost["sweep_s"],
        cost["blocks"],
        1024 * cost["beam_gib"],
        cost["visibility_gib"],
        cost["voltage_gib"],
    )
    assert (*parts, cost["trigger_gib"]) == pytest.approx(
        (29.5, 34, 175.8, 219.1, 425, 644.3), abs=0.06
    )


def test_the_budget_follows_its_settings():
    options = ["--triggers-per-10min", 1, "-c", "band4", "--max-dm", 500, "--visibility-bytes", 4]
    cost = json.loads(succeeds("budget", *options, "--json").stdout)
    assert (cost["blocks"], cost["visibility_gib"]) == (4, 4 * 1056 * 4096 * 800 * 4 / 2**30)
