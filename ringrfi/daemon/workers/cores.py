"""Which cores a daemon's workers run on."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from ringrfi.config.schema import DaemonSection
from ringrfi.errors import SettingsError

_MOST_CORES = 1 << 16


def cores_of(daemon: str, section: DaemonSection) -> tuple[int, ...]:
    """The configured cores, or else one: the last for STRIPE and the first for VOLT."""
    if absent := unusable_cores(section.cores or ()):
        usable = set(range(os.cpu_count() or 1))
        usable -= set(unusable_cores(sorted(usable)))
        raise SettingsError(
            f"core {absent[0]} is not available; this process may use "
            f"{', '.join(map(str, sorted(usable)))}. Change 'cores' in the config"
        )
    return section.cores or ((max if daemon == "stripe" else min)(os.sched_getaffinity(0)),)


def unusable_cores(cores: Sequence[int]) -> list[int]:
    """Only trying tells: a core set aside by isolcpus is in no process's mask, yet takes a pin."""
    with ThreadPoolExecutor(1) as aside:  # a pin moves just the thread that asks for it
        return [core for core in cores if not aside.submit(_pin, core).result()]


def _pin(core: int) -> bool:
    try:
        os.sched_setaffinity(0, {min(core, _MOST_CORES)})
    except OSError:
        return False
    return True
