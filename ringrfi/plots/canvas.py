"""Making and saving a figure, with no screen and no global state."""

from pathlib import Path
from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.base.extras import require
from ringrfi.errors import SettingsError
from ringrfi.formats.base.files import whole_file

_SUFFIXES = (".png", ".pdf", ".svg")


def check_can_plot(path: Path) -> None:
    """Fail before the work, not after it."""
    require("matplotlib.figure", "plot", "plotting")
    if path.suffix.lower() not in _SUFFIXES:
        raise SettingsError(f"{path}: a picture's name should end in {', '.join(_SUFFIXES)}")


def new_figure(width_inches: float, height_inches: float, title: str) -> Any:
    figures = require("matplotlib.figure", "plot", "plotting")
    figure = figures.Figure((width_inches, height_inches), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    return figure


def save(figure: Any, path: Path) -> None:
    with whole_file(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=100)


def shrink(values: Array, most: int, axis: int) -> Array:
    """Average neighbours along an axis, down to at most this many."""
    length = values.shape[axis]
    starts = np.arange(0, length, -(-length // most))
    counts = np.diff(starts, append=length)
    sums = np.add.reduceat(values, starts, axis=axis, dtype=np.float64)
    return sums / np.expand_dims(counts, tuple(set(range(values.ndim)) - {axis}))
