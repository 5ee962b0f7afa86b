"""`ringrfi simulate`: builds the source that a config describes, and runs it."""

import math
import signal
import threading
import time
from collections.abc import Sequence

from ringrfi.base.band import Axes
from ringrfi.base.logs import get_logger
from ringrfi.config import Config
from ringrfi.config.schema import StripeSection, VoltSection
from ringrfi.errors import SettingsError
from ringrfi.formats.base.spectra import SpectraFile
from ringrfi.rings.model import Observation
from ringrfi.simulate import feed
from ringrfi.simulate.beams import BeamSource
from ringrfi.simulate.events import STAMP_ERRORS_NS
from ringrfi.simulate.sky import Sky
from ringrfi.simulate.spotlight import TelWriter
from ringrfi.simulate.voltages import VoltageSource


def stripe_axes(config: Config, section: StripeSection) -> Axes:
    band = config.band
    channel_mhz = band.width_mhz / section.channels
    return Axes(section.channels, section.sample_time, band.first_mhz, channel_mhz)


def simulate(
    daemon: str, config: Config, blocks: int | None, seed: int, events: Sequence[tuple[int, str]]
) -> None:
    """Feed a daemon's input ring in real time, until `blocks` are written or a signal comes."""
    section = config.section(daemon)
    keys = section.spotlight if isinstance(section, StripeSection) else None
    if not keys and any(event in STAMP_ERRORS_NS for _, event in events):
        raise SettingsError(
            "a bad stamp needs SPOTLIGHT's rings: native ones count time in samples"
        )
    stop = _stop_on_signal()
    opened = (
        TelWriter(keys, section.input_layout, config.permissions)
        if keys
        else feed.open_input(section, config.permissions)
    )
    with opened as writer:
        if isinstance(section, VoltSection):
            width_mhz = math.copysign(section.bandwidth_mhz, config.band.width_mhz)
            axes = Axes(1, section.sample_time, config.band.first_mhz + width_mhz / 2, width_mhz)
            fill = VoltageSource(section.sampling, section.sample_time, seed).fill
        else:
            assert isinstance(section, StripeSection)
            axes = stripe_axes(config, section)
            fill = BeamSource(Sky(axes, section.samples, seed)).fill
        observation = Observation(
            start_ns=time.time_ns(),
            sample_time=axes.sample_time,
            first_mhz=axes.first_mhz,
            channel_mhz=axes.channel_mhz,
            source="simulated",
        )
        log = get_logger(ring=writer.name)
        log.info("simulating", seed=seed)
        log.info("stopped", blocks=feed.feed_live(writer, observation, fill, blocks, stop, events))


def replay(source: SpectraFile, config: Config, blocks: int | None) -> None:
    """Feed STRIPE's input ring from a file."""
    section, log = config.section("stripe"), get_logger(file=str(source.path))
    if config.stripe and config.stripe.spotlight:
        raise SettingsError("--replay needs native rings: SPOTLIGHT's never release the last block")
    feed.check_replay(source, section.input_layout)
    for warning in source.warnings:
        log.warning(warning)
    stop = _stop_on_signal()
    with feed.open_input(section, config.permissions) as writer:
        pacer = feed.Pacer(writer, section.output_ring.name)
        log.info("replayed", blocks=feed.replay(source, writer, pacer, blocks, stop))


def _stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From another thread: the handler may have interrupted the holder of the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
