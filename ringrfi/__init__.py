"""Real-time radio-interference filters. docs/api.md lists what is public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ringrfi.errors import (
        FormatError,
        NotWrittenError,
        OverwrittenError,
        RingError,
        RingNotFoundError,
        RingrfiError,
        SettingsError,
    )
    from ringrfi.formats.masks.mask import MaskBlock, MaskFile
    from ringrfi.rings.model import BlockInfo, Observation, RingLayout
    from ringrfi.rings.reader import RingReader, Span
    from ringrfi.rings.writer import RingWriter
    from ringrfi.stripe.events import StripeEvent
    from ringrfi.stripe.filter import Stripe
    from ringrfi.stripe.report import Reason, StripeReport
    from ringrfi.volt.filter import Volt
    from ringrfi.volt.level import VoltReport

__version__ = "0.3.0"

__all__ = [
    "BlockInfo",
    "FormatError",
    "MaskBlock",
    "MaskFile",
    "NotWrittenError",
    "Observation",
    "OverwrittenError",
    "Reason",
    "RingError",
    "RingLayout",
    "RingNotFoundError",
    "RingReader",
    "RingWriter",
    "RingrfiError",
    "SettingsError",
    "Span",
    "Stripe",
    "StripeEvent",
    "StripeReport",
    "Volt",
    "VoltReport",
]

# Searched in this order and only on demand, so that nothing but a filter imports numba.
_MODULES = (
    "errors",
    "rings.model",
    "rings.reader",
    "rings.writer",
    "stripe.report",
    "volt.level",
    "formats.masks.mask",
    "stripe.filter",
    "volt.filter",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module in _MODULES:
            if found := getattr(importlib.import_module(f"ringrfi.{module}"), name, None):
                globals()[name] = found
                return found
    raise AttributeError(f"module 'ringrfi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
