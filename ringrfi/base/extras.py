"""Imports the libraries that only an extra installs."""

import importlib
from typing import Any

from ringrfi.errors import RingrfiError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise RingrfiError(
            f"{purpose} needs {module.partition('.')[0]}: install ringrfi with its [{extra}] extra"
        ) from None
