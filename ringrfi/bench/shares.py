"""Each step's share of STRIPE's time. The clocks are put in from here, so no other run has any."""

import contextlib
import statistics
import time
from collections.abc import Callable, Iterator
from typing import Any

from ringrfi.stripe.paper import steps
from ringrfi.stripe.robust.steps import RobustSteps

# For each preset: what holds its steps, and their names there. No step may call another.
_STEPS: dict[str, tuple[object, tuple[str, ...]]] = {
    "paper": (steps, ("patch_and_sum", "flag_channels", "fit_baseline", "write_output")),
    "robust": (
        RobustSteps,
        ("_as_bytes", "_scale", "_protect", "_cut", "_notch", "_whiten", "_write", "_report"),
    ),
}
_ROUNDS = 5


def step_shares(preset: str, run: Callable[[], object]) -> dict[str, float]:
    """The median share of `run` that each step takes, in order. "other" is what lies between."""
    owner, names = _STEPS[preset]
    rounds = []
    for _ in range(_ROUNDS):
        spent_s = dict.fromkeys(names, 0.0)
        with contextlib.ExitStack() as clocks:
            for name in names:
                clocks.enter_context(_clocked(owner, name, spent_s))
            started = time.perf_counter()
            run()
            whole_s = time.perf_counter() - started
        spent_s["other"] = whole_s - sum(spent_s.values())
        rounds.append({name: part_s / whole_s for name, part_s in spent_s.items()})
    return {
        name.lstrip("_"): round(statistics.median(each[name] for each in rounds), 3)
        for name in rounds[0]
    }


@contextlib.contextmanager
def _clocked(owner: object, name: str, spent_s: dict[str, float]) -> Iterator[None]:
    step = getattr(owner, name)

    def timed(*arguments: Any) -> Any:
        started = time.perf_counter()
        result = step(*arguments)
        spent_s[name] += time.perf_counter() - started
        return result

    setattr(owner, name, timed)
    try:
        yield
    finally:
        setattr(owner, name, step)
