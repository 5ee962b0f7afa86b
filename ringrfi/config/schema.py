"""What a config holds. docs/configuration.md explains each key."""

import contextlib
import os
import re
import reprlib
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)

from ringrfi.base.band import Axes
from ringrfi.base.settings import NonZeroFloat, Settings
from ringrfi.config.block_length import default_block_samples
from ringrfi.errors import SettingsError
from ringrfi.rings.model import RingLayout
from ringrfi.rings.psrdada.timing import fitting_samples
from ringrfi.rings.segment import DEFAULT_MODE, NAME_PATTERN
from ringrfi.stripe.settings import StripeSettings
from ringrfi.volt.settings import Sampling, VoltSettings

VERSION = 1

Key = Annotated[int, Field(gt=0, lt=2**31)]
Count = Annotated[int, Field(gt=0, lt=2**32)]


def _system_can_take(name: Any) -> Any:
    if "\0" in str(name):
        raise ValueError("should not hold a NUL character")
    os.fsencode(name)
    return name


_SYSTEM_NAME = AfterValidator(_system_can_take)


class Band(Settings):
    """What `simulate` observes. The daemons take the band from their input ring."""

    first_mhz: float = Field(500.0, gt=0)
    width_mhz: NonZeroFloat = -200.0

    @model_validator(mode="after")
    def _stays_above_zero(self) -> Self:
        if self.first_mhz + self.width_mhz <= 0:
            raise ValueError("first_mhz + width_mhz should be above 0")
        return self


class Permissions(Settings):
    """Who may use the rings that ringrfi creates."""

    group: Annotated[str, _SYSTEM_NAME] | None = None
    mode: int = DEFAULT_MODE

    @field_validator("mode", mode="before")
    @classmethod
    def _octal(cls, mode: Any) -> Any:
        if isinstance(mode, int):
            return mode
        if not isinstance(mode, str) or not re.fullmatch(r"(0o?)?6[046][046]", mode):
            raise ValueError(f"should be an octal mode such as 640, 644 or 660, got {mode!r}")
        return int(mode, 8)

    @field_serializer("mode")
    def _as_octal(self, mode: int) -> str:
        return f"{mode:o}"


class Ring(Settings):
    name: str
    blocks: int = Field(ge=3, le=65536)
    group: int = Field(1, ge=1, le=1024)

    @field_validator("name")
    @classmethod
    def _is_a_file_name(cls, name: str) -> str:
        if not re.fullmatch(NAME_PATTERN, name):
            raise ValueError(f"should be letters, digits, '_', '-' and '.', got {name!r}")
        return name


class DaemonSection(Settings):
    """The keys that both daemons have."""

    input_ring: Ring
    output_ring: Ring
    cores: tuple[NonNegativeInt, ...] | None = Field(None, min_length=1)
    worker_timeout_s: float = Field(3.0, gt=0)
    log_interval_s: float = Field(10.0, ge=0)
    metrics_port: int | None = Field(None, ge=1, le=65535)
    metrics_address: Annotated[str, _SYSTEM_NAME] = Field("127.0.0.1", min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _complete_rings(cls, values: Any) -> Any:
        """A ring may give just the keys that differ from this daemon's defaults."""
        if not isinstance(values, dict):
            return values
        return values | {
            key: cls._ring_defaults(key, values) | (values.get(key) or {})
            for key in ("input_ring", "output_ring")
            if isinstance(values.get(key), dict | None)
        }

    @classmethod
    def _ring_defaults(cls, key: str, values: dict[str, Any]) -> dict[str, Any]:
        return dict(cls.model_fields[key].default)

    @field_validator("cores")
    @classmethod
    def _no_core_twice(cls, cores: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if cores and len(set(cores)) < len(cores):
            raise ValueError("lists a core twice")
        return cores

    if TYPE_CHECKING:

        @property
        def sample_time(self) -> float: ...

    def layout(self, ring: Ring) -> RingLayout:
        raise NotImplementedError

    @property
    def input_layout(self) -> RingLayout:
        return self.layout(self.input_ring)

    @property
    def output_layout(self) -> RingLayout:
        return self.layout(self.output_ring)


class Spotlight(Settings):
    """SPOTLIGHT's own System V rings, in place of the native ones."""

    header_key: Key = 1050
    tel_key: Key = 1034
    frb_key: Key = 2032
    header_copy_key: Key = 2031
    band_direction: Literal["header", "ascending", "descending"] = "header"
    restart_wait_s: float = Field(3.0, ge=0, le=60)  # SPOTLIGHT's readers look every 2 s

    @property
    def keys(self) -> tuple[int, ...]:
        return self.header_key, self.tel_key, self.frb_key, self.header_copy_key

    @model_validator(mode="after")
    def _keys_differ(self) -> Self:
        if len(set(self.keys)) < len(self.keys):
            raise ValueError("the four keys should differ")
        return self


def _hexadecimal(key: Any) -> str:
    found = re.fullmatch(r"(?:0x)?0*([1-9a-f][0-9a-f]{0,7})", str(key).strip().lower())
    if not found:
        raise ValueError(f"should be a hexadecimal key such as dada, got {reprlib.repr(key)}")
    return found[1]


class Psrdada(Settings):
    """Two of PSRDADA's rings, in place of the native ones."""

    input_key: Annotated[str, BeforeValidator(_hexadecimal)]
    output_key: Annotated[str, BeforeValidator(_hexadecimal)]
    library: Annotated[str, _SYSTEM_NAME] | None = None
    header: dict[str, str] = Field(default_factory=dict)
    override: dict[str, str] = Field(default_factory=dict)
    pass_unreadable: bool = False

    @property
    def keys(self) -> tuple[int, int]:
        return int(self.input_key, 16), int(self.output_key, 16)

    @field_validator("header", "override", mode="before")
    @classmethod
    def _fits_a_header(cls, header: Any) -> Any:
        if not isinstance(header, dict | None):
            raise ValueError("should be a section of 'KEY: value' lines")
        for key, value in (header or {}).items():
            if not re.fullmatch(r"[A-Z][A-Z0-9_]*", key):
                raise ValueError(f"{key!r} should be a DADA key, in capitals")
            if not isinstance(value, str) or not re.fullmatch(r'[!"$-~]+', value):
                got = "nothing" if value is None else reprlib.repr(value)
                raise ValueError(f"{key} should be one word of ASCII, got {got}")
        return header or {}

    @model_validator(mode="after")
    def _keys_differ(self) -> Self:
        if abs(self.keys[0] - self.keys[1]) < 2:
            raise ValueError("the keys should differ by 2 or more: a ring also takes the next one")
        return self


class Record(Settings):
    """Where the daemon keeps its masks, events and occupancy, and how much of them."""

    directory: Annotated[Path, _SYSTEM_NAME]
    max_megabytes: float = Field(1000.0, gt=0)


class PublishMask(Settings):
    """Where to publish the channels that stay bad."""

    path: Annotated[Path, _SYSTEM_NAME]
    blocks: int = Field(30, ge=1, le=10_000)  # how far back to look
    share: float = Field(0.5, gt=0, le=1)  # of those, in how many a channel must be flagged


class FollowMask(Settings):
    """Another daemon's published mask, to apply to every beam."""

    path: Annotated[Path, _SYSTEM_NAME]
    max_age_s: float = Field(60.0, gt=0)


class StripeSection(DaemonSection):
    input_ring: Ring = Ring.model_construct(name="TELRing", blocks=8, group=1)
    output_ring: Ring = Ring.model_construct(name="FRBRing", blocks=48, group=1)
    beams: Count = 40
    channels: Count = 4096
    samples: Count = 800
    sample_time: float = Field(1.31072e-3, ge=1e-9, le=1e3)
    sample_type: Literal["uint8", "int8"] = "uint8"
    filter: StripeSettings = Field(default_factory=StripeSettings)
    spotlight: Spotlight | None = None
    psrdada: Psrdada | None = None
    record: Record | None = None
    common_mask: bool = False
    publish_mask: PublishMask | None = None
    follow_mask: FollowMask | None = None

    @classmethod
    def _ring_defaults(cls, key: str, values: dict[str, Any]) -> dict[str, Any]:
        defaults = super()._ring_defaults(key, values)
        if key == "output_ring" and values.get("spotlight") is not None:
            return defaults | {"blocks": 12, "group": 32}
        if key == "output_ring" and isinstance(rings := values.get("psrdada"), dict):
            # It names the daemon's status, so that each pair of rings can have a daemon.
            with contextlib.suppress(ValueError):
                return defaults | {"name": f"psrdada-{_hexadecimal(rings.get('output_key'))}"}
        return defaults

    @model_validator(mode="after")
    def _one_kind_of_ring(self) -> Self:
        if self.spotlight and self.psrdada:
            raise ValueError("give spotlight or psrdada, not both")
        return self

    @model_serializer(mode="wrap")
    def _without_what_headers_give(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        """Once written out, a default `samples` would count as chosen."""
        unset = {"beams", "channels", "sample_time", "samples"} - self.model_fields_set
        left_out = {"input_ring", *unset} if self.psrdada else set()
        return {key: value for key, value in dump(self).items() if key not in left_out}

    @model_validator(mode="after")
    def _fits_spotlight(self) -> Self:
        rings = [(ring.blocks, ring.group) for ring in (self.input_ring, self.output_ring)]
        if self.spotlight and (self.samples, rings) != (800, [(8, 1), (12, 32)]):
            raise ValueError(
                "SPOTLIGHT's rings are fixed at 800 samples, 8 blocks in and 12 x 32 out"
            )
        return self

    @property
    def block_s(self) -> float:
        return self.samples * self.sample_time

    def block_samples(self, axes: Axes) -> int:
        """`samples` if it was meant for such spectra, and otherwise about a second."""
        if self.psrdada:
            meant = "samples" in self.model_fields_set
        else:
            meant = axes.channels == self.channels
        return self.samples if meant else default_block_samples(axes, self.filter.preset)

    def samples_in_buffers(self, axes: Axes, buffer_spectra: int) -> int:
        """Between PSRDADA rings: `samples` if it is set, and otherwise what suits the buffers."""
        samples = self.block_samples(axes)
        chosen = "samples" in self.model_fields_set
        return samples if chosen else fitting_samples(samples, buffer_spectra)

    def refuse_psrdada(self, command: str, way_out: str) -> None:
        if self.psrdada:
            raise SettingsError(f"{command} does not work on PSRDADA's rings; {way_out}")

    def layout(self, ring: Ring) -> RingLayout:
        return RingLayout(
            beams=self.beams,
            samples=self.samples,
            channels=self.channels,
            sample_type=self.sample_type if ring is self.input_ring else "uint8",
            blocks=ring.blocks,
            group=ring.group,
        )


class VoltSection(DaemonSection):
    input_ring: Ring = Ring.model_construct(name="VoltRing", blocks=8, group=1)
    output_ring: Ring = Ring.model_construct(name="CleanVoltRing", blocks=8, group=1)
    inputs: tuple[str, ...] = Field(("0", "1", "2", "3"), min_length=1, max_length=1024)
    bandwidth_mhz: float = Field(200.0, ge=1e-6, le=1e6)
    # Left out, these two follow the GMRT's mode of that bandwidth.
    window: int = 20480
    bits: int = 8
    windows: Count = 20480
    first_nibble: Literal["low", "high"] = "low"
    filter: VoltSettings = Field(default_factory=VoltSettings)

    @model_validator(mode="before")
    @classmethod
    def _follow_mode(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        modes = {100.0: {"window": 10240}, 400.0: {"window": 40960, "bits": 4}}
        try:
            return modes.get(float(values.get("bandwidth_mhz", 0)), {}) | values
        except (TypeError, ValueError):
            return values  # the field's own check says what is wrong

    @field_validator("inputs", mode="before")
    @classmethod
    def _names_or_count(cls, inputs: Any) -> Any:
        if re.fullmatch(r"[0-9]{1,4}", str(inputs)):
            return tuple(map(str, range(int(inputs))))
        if isinstance(inputs, list) and len(set(map(str, inputs))) < len(inputs):
            raise ValueError("lists a name twice")
        return inputs

    @model_validator(mode="after")
    def _can_work(self) -> Self:
        self.sampling.check(self.filter)
        self.layout(self.input_ring)
        return self

    @property
    def sampling(self) -> Sampling:
        return Sampling.parse(self.model_dump(include=set(Sampling.model_fields)))

    @property
    def sample_time(self) -> float:
        return 1e-6 / (2 * self.bandwidth_mhz)

    def layout(self, ring: Ring) -> RingLayout:
        return RingLayout(
            beams=len(self.inputs),
            samples=self.window * self.windows,
            sample_type="int8" if self.bits == 8 else "int4",
            blocks=ring.blocks,
            group=ring.group,
        )


class Config(Settings):
    version: int = VERSION
    band: Band = Field(default_factory=Band)
    permissions: Permissions = Field(default_factory=Permissions)
    stripe: StripeSection | None = None
    volt: VoltSection | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, values: Any) -> Any:
        """Checked first: a later version's new keys would otherwise show as typing mistakes."""
        if isinstance(values, dict) and str(values.get("version", VERSION)) != str(VERSION):
            raise ValueError(f"version: this ringrfi reads {VERSION}, got {values['version']!r}")
        return values

    @model_validator(mode="after")
    def _nothing_shared(self) -> Self:
        sections = self.sections.values()
        names = [ring.name for each in sections for ring in (each.input_ring, each.output_ring)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two rings have the name {name}")
        ports = [each.metrics_port for each in sections if each.metrics_port]
        if len(set(ports)) < len(ports):
            raise ValueError("stripe and volt need a metrics_port each")
        return self

    @property
    def sections(self) -> dict[str, DaemonSection]:
        """The daemons that this config sets up, by name."""
        return {name: value for name, value in self if isinstance(value, DaemonSection)}

    def section(self, daemon: str) -> DaemonSection:
        if daemon not in self.sections:
            raise SettingsError(f"the config has no '{daemon}' section")
        return self.sections[daemon]
