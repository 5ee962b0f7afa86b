"""A daemon's status and health, as `ringrfi status` gives them."""

import time

from ringrfi.config.schema import DaemonSection
from ringrfi.daemon.reporting.status_file import SUFFIX, Status, node_daemons, read_raw

RECENT_S = 60.0  # for how long a loss, a restart or a passing trouble is shown
_OWN_WORD_S = 0.5  # a daemon that is alive says first why it has no data, which tells more
_STALLED_AFTER_S = 5.0
_EVENTS = {"last_loss_at": "blocks were lost", "last_restart_at": "the output ring restarted"}

_NOTHING_YET: Status = {
    "state": "stopped",
    "healthy": False,
    "problems": [],
    "warnings": [],
    "daemon": None,
    "config": None,
    "pid": None,
    "worker_pids": [],
    "blocks_in": 0,
    "blocks_out": 0,
    "blocks_lost": 0,
    "speedup": None,
    "speedup_median": None,
    "speedup_worst": None,
    "speedup_histogram": [],
    "lag_blocks": 0,
    "flagged_fraction": None,
    "streams": {},
    "last_block_age_s": None,
    "workers_replaced": 0,
    "reloads": 0,
    "ring_restarts": 0,
    "observation": None,
    "version": None,
    "settings": None,
    "events": None,
    "worst_ranges": [],
}
NOT_RUNNING = ("stopped", "dead", "failed")


def status_name(section: DaemonSection) -> str:
    return section.output_ring.name + SUFFIX


def read_status(name: str) -> Status:
    return assess(read_raw(name) or {"detail": "it is not running"})


def shared_cores(name: str) -> list[str]:
    """A warning for each other live daemon that has a worker on one of this one's cores."""
    daemons, warnings = dict(node_daemons()), []
    own = set(daemons.pop(name, {}).get("cores", ()))
    for other, raw in sorted(daemons.items()):
        if raw["state"] != "failed" and (cores := sorted(own & set(raw.get("cores", ())))):
            warnings.append(
                f"it shares core {', '.join(map(str, cores))} with the {raw['daemon']} daemon "
                f"{other.removesuffix(SUFFIX)} (pid {raw['pid']}); give each its own 'cores'"
            )
    return warnings


def assess(raw: Status) -> Status:
    """Judge health when it is asked for: a daemon that has hung cannot say so itself."""
    now = time.monotonic()
    status = _NOTHING_YET | {key: raw[key] for key in _NOTHING_YET if key in raw}
    status["version"] = raw.get("release")
    problems = [raw["detail"]] if raw.get("detail") else []
    silent_s = now - raw.get("updated_at", now)
    if status["state"] not in NOT_RUNNING and silent_s > _STALLED_AFTER_S:
        status["state"] = "stalled"
        problems = [f"it has given no sign of life for {silent_s:.0f} s"]
    if raw.get("last_block_at") is not None:
        status["last_block_age_s"] = round(now - raw["last_block_at"], 2)
    if status["state"] == "running" and status["last_block_age_s"] > (
        raw["patience_s"] + _OWN_WORD_S
    ):
        status["state"] = "no_data"
        problems = [f"no block for {status['last_block_age_s']:.0f} s"]
    for key, what in _EVENTS.items():
        if raw.get(key) is not None and now - raw[key] < RECENT_S:
            problems.append(f"{what} {now - raw[key]:.0f} s ago")
    problems += raw.get("problems", [])
    return status | {"healthy": status["state"] == "running" and not problems, "problems": problems}
