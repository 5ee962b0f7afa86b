"""Whether the nodes of a cluster run one version with the same settings."""

import json
from collections.abc import Mapping
from typing import Any

from ringrfi.daemon.reporting.status import NOT_RUNNING
from ringrfi.daemon.reporting.status_file import Status

_MOST_NAMED = 4


def differences(nodes: Mapping[str, Mapping[str, Status]]) -> list[dict[str, Any]]:
    """For each daemon's key that varies, its values with their nodes, the commonest first."""
    seen: dict[tuple[str, str], dict[str, list[str]]] = {}
    for node, daemons in nodes.items():
        for name, status in daemons.items():
            if status["state"] in NOT_RUNNING:
                continue
            # A node from before these fields has neither.
            values = {"version": status.get("version"), **(status.get("settings") or {})}
            if values.get("min_dm") is None:  # it is not settled until the first block
                values.pop("min_dm", None)
            for key, value in values.items():
                seen.setdefault((name, key), {}).setdefault(json.dumps(value), []).append(node)
    return [
        {
            "daemon": name,
            "key": key,
            "values": [
                {"value": json.loads(value), "nodes": holders}
                for value, holders in sorted(values.items(), key=lambda each: -len(each[1]))
            ],
        }
        for (name, key), values in seen.items()
        if len(values) > 1
    ]


def difference_text(difference: Mapping[str, Any]) -> str:
    parts = []
    for place, each in enumerate(difference["values"]):
        many = not place and len(each["nodes"]) > _MOST_NAMED
        nodes = f"{len(each['nodes'])} nodes" if many else ", ".join(each["nodes"])
        parts.append(f"{json.dumps(each['value'])} on {nodes}")
    return f"nodes differ: {difference['daemon']}'s {difference['key']} is {'; '.join(parts)}"
