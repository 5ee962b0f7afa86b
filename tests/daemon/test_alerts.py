"""Prometheus's own tool runs the example rules on the metrics that each state gives."""

import shutil
import subprocess
import time
from pathlib import Path

import pytest
import yaml

from ringrfi.daemon.reporting.metrics import StatusCollector

RULES = Path(__file__).parents[2] / "docs" / "alerts.yaml"
TARGET = {"job": "ringrfi", "instance": "node00"}


def inputs(**flags):
    return {
        "streams": {name: {flag: name in names for flag, names in flags.items()} for name in "ab"}
    }


NO_USABLE_DATA = {"problems": ["the last block held no usable data"]}
CASES = {
    "healthy": ({}, ""),
    "one dummy antenna": (inputs(dead="a"), ""),
    "stopped, dead or failed": (None, "Down"),
    "stalled": ({"updated_at": -60}, "Down"),
    "starting": ({"state": "starting"}, "NoData"),
    "waiting": ({"state": "waiting"}, "NoData"),
    "between scans": (
        {"state": "no_data", "flagged_fraction": 1, **inputs(dead="ab", saturated="a")},
        "NoData",
    ),
    "lost blocks": ({"blocks_lost": 1, "last_loss_at": 0}, "LosingBlocks Unhealthy"),
    "restarted ring": ({"ring_restarts": 1, "last_restart_at": 0}, "RingRestarted Unhealthy"),
    "behind": ({"problems": ["it is 5 blocks behind its source"]}, "Unhealthy"),
    "all flagged": ({"flagged_fraction": 1, **NO_USABLE_DATA}, "HeavyFlagging Unhealthy"),
    "all inputs dead": (inputs(dead="ab") | NO_USABLE_DATA, "AllInputsDead Unhealthy"),
    "saturated": (inputs(saturated="a"), "InputSaturated"),
    "workers dying": ({"workers_replaced": 1}, "WorkersDying"),
    "reload refused": ({"reload": {"refusal": "a key is misspelt"}}, "ReloadRefused"),
    "bypassed": ({"settings": {"bypass": True}}, "Bypassed"),
    "slow": ({"speedup_histogram": [[1.5, 1]]}, "Slow"),
}


def series(name, labels, values):
    pairs = ",".join(f'{key}="{value}"' for key, value in (TARGET | labels).items())
    return {"series": f"{name}{{{pairs}}}", "values": values}


def scraped(changes):
    """A quarter of an hour of one state, in which its counters keep rising."""
    if changes is None:
        return [series("up", {}, "0+0x15")]
    raw = {
        "state": "running",
        "patience_s": 600,
        "flagged_fraction": 0.1,
        "last_block_at": 0,
    } | changes
    raw |= {key: time.monotonic() + value for key, value in raw.items() if key.endswith("_at")}
    return [series("up", {}, "1+0x15")] + [
        series(name, labels, f"{value}+{value * (family.type != 'gauge')}x15")
        for family in StatusCollector("volt", lambda: raw).collect()
        for name, labels, value, *_ in family.samples
    ]


@pytest.mark.skipif(not shutil.which("promtool"), reason="Prometheus's promtool is not installed")
def test_every_unhealthy_state_fires_its_alert_and_no_other(tmp_path):
    tests = [
        {
            "name": name,
            "interval": "1m",
            "input_series": scraped(changes),
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": "15m",
                    "exp_samples": [
                        {"labels": f'{{alertname="Ringrfi{alert}"}}', "value": 1}
                        for alert in alerts.split()
                    ],
                }
            ],
        }
        for name, (changes, alerts) in CASES.items()
    ]
    (tmp_path / "test.yaml").write_text(
        yaml.safe_dump({"rule_files": [str(RULES)], "tests": tests})
    )
    done = subprocess.run(
        ["promtool", "test", "rules", tmp_path / "test.yaml"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
