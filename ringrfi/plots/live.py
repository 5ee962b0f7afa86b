"""A copy of what a live input ring holds, to draw as if it were a file."""

import contextlib
import functools
from pathlib import Path

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.config.schema import Permissions, StripeSection
from ringrfi.daemon.loop.link import link_for
from ringrfi.errors import NotWrittenError, OverwrittenError, RingNotFoundError, SettingsError
from ringrfi.formats import sigproc
from ringrfi.formats.spectra import ArrayFile
from ringrfi.rings.model import BlockInfo


def snapshot(section: StripeSection, beam: int | None) -> ArrayFile:
    """The newest unbroken run of blocks of one beam (by default the ring's first)."""
    section.refuse_psrdada("a live plot", "plot a file from dada_dbdisk")
    link = link_for(section, Permissions())
    source = link.open_source()
    if source is None:
        raise RingNotFoundError(f"there is nothing to draw yet: waiting for {link.awaited}")
    with contextlib.closing(source):
        layout, address, committed = source.layout, source.address(), source.committed
        mapped = functools.cache(lambda memory: memory.map_buffers())
        run: list[tuple[BlockInfo, Array]] = []
        for number in range(max(committed - layout.capacity, 0), committed):
            with contextlib.suppress(OverwrittenError):
                first_beam = source.info(number).observation.first_beam
                position = 0 if beam is None else beam - first_beam
                if not 0 <= position < layout.beams:
                    raise SettingsError(
                        f"the ring has beams {first_beam} to {first_beam + layout.beams - 1}"
                    )
                spectra = address.block(number, mapped)[position].copy()
                info = source.info(number)
                if run and (run[-1][0].observation, run[-1][0].index + 1) != (
                    info.observation,
                    info.index,
                ):
                    run.clear()
                run.append((info, spectra[: info.valid_samples]))
    if not run:
        raise NotWrittenError("the input ring holds no data yet")
    first = run[0][0]
    seen = first.observation
    header = sigproc.new_header(seen.axes(layout.channels), first.time_ns, seen.source)
    copy = ArrayFile(
        Path(section.input_ring.name), header, np.concatenate([each for _, each in run])
    )
    copy.beam, copy.earlier_samples = seen.first_beam + position, first.index * layout.samples
    return copy
