"""A copy of what a live input ring holds, to draw as if it were a file."""

import contextlib
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.config.schema import StripeSection
from ringrfi.daemon.loop.onlooker import Onlooker
from ringrfi.errors import NotWrittenError, OverwrittenError, SettingsError
from ringrfi.formats.base.spectra import ArrayFile
from ringrfi.formats.sigproc import filterbank
from ringrfi.rings.model import BlockInfo


def snapshot(section: StripeSection, beam: int | None) -> ArrayFile:
    """The newest unbroken run of blocks of one beam (by default the ring's first)."""
    section.refuse_psrdada("a live plot", "plot a file from dada_dbdisk")
    with contextlib.closing(Onlooker(section, "draw")) as ring:
        layout = ring.layout
        run: list[tuple[BlockInfo, Array]] = []
        for info in ring.held():
            first_beam = info.observation.first_beam
            position = 0 if beam is None else beam - first_beam
            if not 0 <= position < layout.beams:
                raise SettingsError(
                    f"the ring has beams {first_beam} to {first_beam + layout.beams - 1}"
                )
            with contextlib.suppress(OverwrittenError):
                spectra = ring.copy(info, position)
                before = run[-1][0] if run else info
                if (before.observation, before.index + 1) != (info.observation, info.index):
                    run.clear()
                run.append((info, spectra))
    if not run:
        raise NotWrittenError("the input ring holds no data yet")
    first = run[0][0]
    seen = first.observation
    header = filterbank.new_header(seen.axes(layout.channels), first.time_ns, seen.source)
    copy = ArrayFile(
        Path(section.input_ring.name), header, np.concatenate([each for _, each in run])
    )
    copy.beam, copy.earlier_samples = seen.first_beam + position, first.index * layout.samples
    return copy
