"""What the daemon's loop asks of a kind of ring, and which kind a config calls for."""

from collections.abc import Callable
from typing import Protocol

from ringrfi.config.schema import DaemonSection, Permissions, StripeSection
from ringrfi.daemon.filters.stage import Stage
from ringrfi.daemon.loop.link import link_for
from ringrfi.daemon.loop.psrdada_relay import PsrdadaRelay
from ringrfi.daemon.loop.relay import Relay
from ringrfi.daemon.reporting.monitor import Monitor
from ringrfi.daemon.workers.pool import Pool


class BackEnd(Protocol):
    def open(self, *, patient: bool) -> None:
        """Open what is there. Unless patient, refuse a ring that cannot be used."""

    def prepare(self, pool: Pool, while_waiting: Callable[[], None]) -> None:
        """Wait until the workers have their pages."""

    def step(self, pool: Pool) -> bool:
        """Do the next thing that is due, never waiting for another program. False if none is."""

    def close(self, *, undo: bool) -> None:
        """With `undo`, remove a ring that this daemon made and never wrote to."""


def back_end_for(
    section: DaemonSection, permissions: Permissions, stage: Stage, monitor: Monitor
) -> BackEnd:
    if isinstance(section, StripeSection) and section.psrdada:
        return PsrdadaRelay(section, section.psrdada, permissions, stage, monitor)
    return Relay(link_for(section, permissions), stage, monitor)
