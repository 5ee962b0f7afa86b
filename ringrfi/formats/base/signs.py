"""Whether integer samples are signed: by the option, the header, or else the data.

Samples are handled as their codes: the stored bits, taken as unsigned, as [time, column]. Each way
of reading them has a seam, where its highest value meets its lowest. Noise that lies across the
seam wraps: it steps by nearly the whole range from one sample to the next.
"""

import enum
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array

_PROBE_VALUES = 1 << 17
_SPREAD_PROBES = 8
_MOST_FLAT_VALUES = 1 << 24  # a pipe has to hold all that is passed over
_LEAST_WRAPS = 6
_LARGE_STRIDE = 7  # a large block is sampled, by a stride that comes round to every channel
_NOISE_STEPS = 5  # noise steps by no more than this many times its median step
_CLEANED_QUARTILES = (62, 64, 66)
_WORDS = {True: "signed", False: "unsigned"}


class Stated(enum.Enum):
    """What a header says."""

    UNSIGNED = enum.auto()  # to every tool
    SIGNED = enum.auto()  # likewise
    LIKELY_UNSIGNED = enum.auto()
    LIKELY_SIGNED = enum.auto()
    DISPUTED = enum.auto()  # one thing to some tools, and the opposite to others


class Signs:
    """How one observation's samples are read. `given` is the user's choice, if there is one."""

    def __init__(self, path: Path, bits: int, stated: Stated, given: bool | None) -> None:
        self.path, self.bits, self.stated, self._given = path, bits, stated, given
        likely = stated in (Stated.SIGNED, Stated.LIKELY_SIGNED) and bits > 1
        self.signed = likely if given is None else given
        self.shown_by_data = False
        self.warnings: list[str] = []
        self._half = 1 << (bits - 1)
        self._watching = 1 < bits < 32
        self._suspect_leaps = _LEAST_WRAPS

    def settle(self, probes: Iterator[Array]) -> None:
        """Let the data decide, where they may."""
        if self._given is not None or self.stated is Stated.UNSIGNED or not self._watching:
            return
        # At 2 bits, signed noise looks just like unsigned noise that is too strong.
        if self.bits == 2 and self.stated is Stated.LIKELY_UNSIGNED:
            return
        for number, codes in enumerate(probes):
            if self.stated is Stated.SIGNED:
                self.signed = not _is_cleaned_output(codes)
                return
            if self.stated is Stated.DISPUTED and number == 0:
                self.signed = self._signed_leaves_more_room(codes)
            # One channel alone could be interference that leaps.
            wraps = self._wraps(codes, least_columns=2)
            for signed in (True, False):
                if wraps[not signed] >= _LEAST_WRAPS + 2 * wraps[signed]:
                    self._adopt(signed)
                    return

    def values(self, codes: Array) -> Array:
        """The samples as numbers. Looks out for any that wrap."""
        self.watch(codes)
        if not self.signed:
            return codes
        if self.bits < 8:
            return (codes ^ np.uint8(self._half)).view(np.int8) - np.int8(self._half)
        return codes.view(f"i{codes.itemsize}")

    def watch(self, codes: Array) -> None:
        if not self._watching:
            return
        if self.bits == 2:
            codes = codes[: 1 + _PROBE_VALUES // codes.shape[1]]
        elif not self._is_suspect(codes):
            return
        wraps = self._wraps(codes, least_columns=1)
        if wraps[self.signed] >= _LEAST_WRAPS and self._watching:
            self._watching = False
            self.warnings.append(
                f"samples of {self.path} wrap around when read as {_WORDS[self.signed]}, which can "
                f"hide a burst; try --{_WORDS[not self.signed]}"
            )

    def _is_suspect(self, codes: Array) -> bool:
        """A quick test, which spares most blocks the full one."""
        from ringrfi.formats.base.leaps import count_leaps  # only now is numba needed

        top = 2 * self._half - 1
        limits = np.array([self._half * self.signed, top, top - max(top // 8, 2)], codes.dtype)
        stride = _LARGE_STRIDE if codes.size > 2 * _PROBE_VALUES else 1
        leaps = stride * count_leaps(codes.reshape(-1), codes.shape[1], limits, stride)
        if leaps < self._suspect_leaps:
            return False
        self._suspect_leaps = 2 * leaps  # if these are innocent, so are as many again
        return True

    def _adopt(self, signed: bool) -> None:
        if signed != self.signed and self.stated is not Stated.DISPUTED:
            self.warnings.append(
                f"{self.path} is read as {_WORDS[signed]}, because its samples would wrap around "
                f"as {_WORDS[not signed]}; --signed or --unsigned settles it"
            )
        self.signed, self.shown_by_data = signed, True

    def _in_order(self, codes: Array, signed: bool) -> Array:
        """Codes that rise as the values do."""
        return codes ^ codes.dtype.type(self._half * signed)

    def _signed_leaves_more_room(self, codes: Array) -> bool:
        """For noise that lies across neither seam: bursts are positive, and must not wrap."""
        as_signed, as_unsigned = (
            np.percentile(self._in_order(codes, signed), 25, axis=0).max() for signed in _WORDS
        )
        return bool(as_unsigned >= max(self._half, as_signed))

    def _wraps(self, codes: Array, least_columns: int) -> dict[bool, int]:
        """How many times noise crosses the seam, if signed and if not."""
        if self.bits == 2:
            return {signed: self._outer_excess(codes, signed) for signed in _WORDS}
        near, far = {}, {}
        noise_step = None
        for signed in _WORDS:
            ordered = self._in_order(codes, signed)
            low, high = np.minimum(ordered[1:], ordered[:-1]), np.maximum(ordered[1:], ordered[:-1])
            steps = high - low
            # Clipping and lost packets put samples at the very ends, so those prove nothing.
            crossed = (steps > self._half) & (low > 0) & (high < 2 * self._half - 1)
            near[signed], far[signed] = np.zeros(codes.shape[1], np.int64), 0
            if count := int(np.count_nonzero(crossed)):
                noise_step = self._noise_step(steps) if noise_step is None else noise_step
                near[signed] = (crossed & (steps >= 2 * self._half - noise_step)).sum(axis=0)
                far[signed] = count - near[signed].sum()  # such as a bright burst's steps
                if not self._fills_both_ends(ordered, wide=noise_step.max() > self._half // 2):
                    far[signed] = count
        wraps = {}
        for signed in _WORDS:
            # Noise that fills the range crosses both seams, and says nothing of either.
            excess = np.maximum(near[signed] - 2 * near[not signed], 0)
            enough = np.count_nonzero(excess) >= min(least_columns, len(excess))
            wraps[signed] = max(int(excess.sum()) - 2 * far[signed], 0) if enough else 0
        return wraps

    def _fills_both_ends(self, ordered: Array, wide: bool) -> bool:
        """Noise across a seam does. If it is wide, only this tells its steps from a burst's."""
        top, width = 2 * self._half - 1, max(self._half // 16, 3)
        low = np.count_nonzero((ordered > 0) & (ordered <= width))
        high = np.count_nonzero((ordered < top) & (ordered >= top - width))
        return bool(min(low, high) > wide * max(low, high) / 8)

    def _noise_step(self, steps: Array) -> Array:
        """Each column's largest step that could be noise, whichever way round is shorter."""
        moving = steps[steps.any(axis=1)]
        some = moving[:: 1 + len(moving) // 64].astype(np.int32)
        typical = np.median(np.minimum(some, 2 * self._half - some), axis=0)
        usual = np.median(typical[typical > 0]) if typical.any() else 0
        return (_NOISE_STEPS * np.minimum(typical, usual) + 3).astype(np.int32)

    def _outer_excess(self, codes: Array, signed: bool) -> int:
        """Four levels are too few for steps, but noise favours the inner two."""
        counts = np.bincount(self._in_order(codes, signed).reshape(-1), minlength=4)
        return max(int(2 * min(counts[0], counts[3]) - 1.5 * (counts[1] + counts[2])), 0)


def probes(
    read: Callable[[int, int], Array], reach: Callable[[int], int], columns: int, total: int | None
) -> Iterator[Array]:
    """Stretches of codes: the first that is not flat, and then, if the length is known, others.

    A file and a pipe of the same data so come to the same answer, unless the file knows better.
    """
    length, start = min(max(_PROBE_VALUES // columns, 32), 1024), 0
    while start * columns < _MOST_FLAT_VALUES and (count := reach(start + length) - start):
        codes, start = read(start, count), start + count
        moving = np.count_nonzero((codes[1:] != codes[:-1]).any(axis=1))
        if moving or count < length:
            yield codes
        if 2 * moving >= count:
            break
    if total:
        for at in range(start, total, max((total - start) // _SPREAD_PROBES, length)):
            yield read(at, min(length, total - at))


def _is_cleaned_output(codes: Array) -> bool:
    """ringrfi 0.1.0 kept a header's `signed` = -1 above its own unsigned bytes."""
    return bool(np.abs(np.percentile(codes, [25, 50, 75]) - _CLEANED_QUARTILES).max() <= 1)
