"""Finds a config file and turns its YAML into settings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ringrfi.base.settings import nearest
from ringrfi.base.shipped import shipped_directory
from ringrfi.base.text import read_text
from ringrfi.config.schema import Config
from ringrfi.errors import FormatError, SettingsError

SITE_DIRECTORY = Path("/etc/ringrfi")
LIMIT_BYTES = 64 * 1024
LIMIT_DEPTH = 16
LIMIT_VALUES = 10_000  # counting an alias as all that it stands for

_NOTHING = ("", "~", "null", "Null", "NULL")


def find_config(name: str | Path) -> Path:
    """A path as given; or a name, looked up in /etc/ringrfi and then among the shipped ones."""
    path = Path(name)
    directories = (SITE_DIRECTORY, shipped_directory("configs"))
    if str(name) != path.name or path.suffix or path.is_file():
        if not path.exists():
            raise SettingsError(f"there is no config file {path}")
        return path.absolute()
    for directory in directories:
        if (directory / f"{name}.yaml").is_file():
            return directory / f"{name}.yaml"
    names = sorted({file.stem for directory in directories for file in directory.glob("*.yaml")})
    raise SettingsError(
        f"there is no config named '{name}'; the nearest is '{nearest(str(name), names)}' "
        f"(choose from {', '.join(names)}, or give a path)"
    )


def load_config(name: str | Path) -> Config:
    """Read and validate a config, given its path or name."""
    path = find_config(name)
    try:
        text = read_text(path, LIMIT_BYTES)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except FormatError as error:
        raise SettingsError(str(error)) from None
    values = parse_yaml(text, str(path))
    try:
        return Config.parse(values)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def parse_yaml(text: str, where: str) -> Any:
    """One YAML document, with its scalars as text. Errors start with `where`."""
    try:
        return _Builder(yaml.parse(text, yaml.SafeLoader)).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else "?"
        raise SettingsError(f"{where}, line {line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise SettingsError(f"{where}: not valid YAML: {str(error).splitlines()[0]}") from None
    except SettingsError as error:
        raise SettingsError(f"{where}: {error}") from None


class _Builder:
    """Builds dicts, lists and strings from parser events, within the limits.

    Scalars stay text, and each setting's type decides what they mean. YAML's own guesses would
    take 1e-3 for text, 010 for eight and 1:30 for ninety.
    """

    def __init__(self, events: Iterator[yaml.Event]) -> None:
        self._events = events
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def document(self) -> Any:
        documents = [
            self._value(next(self._events), ())
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) != 1:
            raise SettingsError("holds more than one YAML document" if documents else "is empty")
        return documents[0]

    def _value(self, event: Any, path: tuple[str, ...]) -> Any:
        if len(path) > LIMIT_DEPTH:
            raise SettingsError(f"is nested deeper than the limit of {LIMIT_DEPTH} levels")
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise SettingsError(f"{'.'.join(path)}: nothing before it is &{event.anchor}")
            value, size = self._anchors[event.anchor]
            self._count(size)
            return value
        self._count(1)
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(path)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, (*path, "[]")) for item in self._members()]
        else:
            value = None if event.style is None and event.value in _NOTHING else event.value
        if event.anchor:
            self._anchors[event.anchor] = (value, self._values - before)
        return value

    def _mapping(self, path: tuple[str, ...]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._members():
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise SettingsError(f"line {line}: a key should be a plain word")
            if event.value in mapping:
                raise SettingsError(f"{'.'.join((*path, event.value))}: repeated on line {line}")
            mapping[event.value] = self._value(next(self._events), (*path, event.value))
        merged = mapping.pop("<<") if isinstance(mapping.get("<<"), dict) else {}
        return merged | mapping

    def _members(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _count(self, values: int) -> None:
        self._values += values
        if self._values > LIMIT_VALUES:
            raise SettingsError(f"holds more than the limit of {LIMIT_VALUES:,} values")
