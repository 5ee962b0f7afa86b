"""A throwaway config with rings of its own, for the demo and the benchmarks."""

import contextlib
import secrets
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import yaml

from ringrfi.config import Config, load_config
from ringrfi.daemon.reporting.status import status_name
from ringrfi.rings import segment


@dataclass(frozen=True)
class Scratch:
    config: Config
    path: Path
    log: IO[str]

    def last_words(self) -> str:
        """The last line that any process logged."""
        return (Path(self.log.name).read_text().splitlines() or ["nothing was logged"])[-1]


@contextlib.contextmanager
def scratch_config(purpose: str, values: dict[str, Any]) -> Iterator[Scratch]:
    """Write a config whose rings have unique names, and remove all of it at the end."""
    prefix = f"ringrfi-{purpose}-{secrets.token_hex(4)}"
    for daemon in ("stripe", "volt"):
        for ring in ("input_ring", "output_ring") if values.get(daemon) else ():
            values[daemon].setdefault(ring, {})["name"] = f"{prefix}-{daemon}-{ring}"
    with tempfile.TemporaryDirectory(prefix=prefix) as folder:
        path = Path(folder, "config.yaml")
        if record := (values.get("stripe") or {}).get("record"):
            record["directory"] = folder
        path.write_text(yaml.safe_dump(values))
        config = load_config(path)
        try:
            with Path(folder, "log").open("a") as log:
                yield Scratch(config, path, log)
        finally:
            for section in config.sections.values():
                for name in (section.input_ring.name, section.output_ring.name):
                    segment.remove(name)
                segment.remove(status_name(section))
