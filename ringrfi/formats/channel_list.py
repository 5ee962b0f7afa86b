"""Lists of channels as PRESTO's -ignorechan takes them. Channel 0 is the lowest frequency."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array, runs_of
from ringrfi.base.band import Axes
from ringrfi.base.text import read_text
from ringrfi.errors import FormatError

_LIMIT_BYTES = 1 << 23
_NUMBER = r"\s*([0-9]{1,9})?\s*"
_RANGE = re.compile(f"{_NUMBER}(?:(:){_NUMBER}(?::{_NUMBER})?)?")
_FORM = "channels are given as in 0:15,40,100:200:2"


def presto_channels(mask: Array, axes: Axes) -> str:
    upward = runs_of(mask if axes.channel_mhz > 0 else mask[::-1])
    return ",".join(
        f"{first}:{stop - 1}" if stop > first + 1 else f"{first}" for first, stop in upward
    )


def read_channels(given: str, axes: Axes) -> tuple[Array, list[str]]:
    """From a file of that name, or else from the text itself.

    Gives a mask in the order of the axes, and any warnings.
    """
    upward, highest = np.zeros(axes.channels, np.bool_), 0
    for where, item in _items(given):
        first, last, step = _parse(where, item)
        upward[first : None if last is None else last + 1 : step] = True
        highest = max(highest, first, last or 0)
    warning = f"the list of channels goes up to {highest}, but the last is {axes.channels - 1}"
    return upward if axes.channel_mhz > 0 else upward[::-1], [warning] * (highest >= axes.channels)


def ranges_mhz(mask: Array, axes: Axes) -> list[tuple[float, float]]:
    """The `zap_mhz` that touches just these channels."""
    ends_mhz = np.sort(axes.frequencies_mhz[runs_of(mask) - [0, 1]], axis=1)
    return [(low, high) for low, high in ends_mhz.tolist()]


def _items(given: str) -> Iterator[tuple[str, str]]:
    """Each one, after the words that say where it is."""
    if os.path.exists(given):
        lines = read_text(Path(given), _LIMIT_BYTES).split("\n")
        texts = {f"{given}, line {at}": line.partition("#")[0] for at, line in enumerate(lines, 1)}
        words = " ".join(texts.values()).replace(",", " ").split()
        if len(words) > 2 and set(words) <= {"0", "1"}:
            raise FormatError(f"{given} looks like a 0 or 1 for each channel, but {_FORM}")
    else:
        texts = {"the list of channels is no file's name": given}
    if not "".join(texts.values()).strip():
        raise FormatError(f"the list of channels {given!r} is empty; a lone comma means none")
    for where, text in texts.items():
        yield from ((where, item.strip()) for item in text.split(",") if item.strip())


def _parse(where: str, item: str) -> tuple[int, int | None, int]:
    """The first, the last if it is given, and the step."""
    if not (found := _RANGE.fullmatch(item)):
        raise FormatError(f"{where}: {item[:80]!r} is not a channel or a range; {_FORM}")
    first, colon, last, step = found.groups()
    for number in filter(None, (first, last, step)):
        if number.startswith("0") and int(number) > 7:
            raise FormatError(f"{where}: PRESTO takes {number} as octal; leave out the leading 0")
    last = last if colon else first
    if last and int(last) < int(first or 0):
        raise FormatError(f"{where}: the range {item} runs backwards")
    if step and not int(step):
        raise FormatError(f"{where}: the range {item} has a step of 0")
    return int(first or 0), int(last) if last else None, int(step or 1)
