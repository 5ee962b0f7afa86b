"""Logs to standard error: readable on a terminal, and one JSON object a line otherwise."""

import sys
from typing import Any

import structlog

from ringrfi.base.text import printable


def get_logger(**context: Any) -> Any:
    renderer: Any = structlog.processors.JSONRenderer()
    if sys.stderr.isatty():
        # No padding. By position, since structlog 25.5 renamed the argument.
        renderer = structlog.dev.ConsoleRenderer(0, sort_keys=False)
    return structlog.wrap_logger(
        _Stderr(),
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            lambda _, __, line: {**line, "event": printable(line["event"])},
            renderer,
        ],
    ).bind(**context)


class _Stderr:
    def info(self, line: str) -> None:
        try:
            print(line, file=sys.stderr, flush=True)
        except OSError:
            return  # a full disk or a closed terminal must not stop the filter

    warning = error = info
