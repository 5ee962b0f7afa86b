"""Validated settings, from one YAML file for each observing band."""

from ringrfi.config.load import load_config
from ringrfi.config.schema import Config

__all__ = ["Config", "load_config"]
