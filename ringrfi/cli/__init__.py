"""The command line. Commands import what they need when they run, so that --help is quick."""

import importlib
import signal
from typing import Any

import click

from ringrfi import __version__
from ringrfi.base.text import printable
from ringrfi.errors import RingrfiError

_MODULES = "bench budget clean config control daemons demo dump evaluate plot report rings tune"


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        # As an exception, SIGTERM runs the clean-up that Ctrl-C does.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            return super().invoke(context)
        except BrokenPipeError:
            raise
        except RingrfiError as error:
            raise click.ClickException(printable(error)) from None
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(printable(f"{where}{error.strerror or error}")) from None
        except MemoryError as error:
            raise click.ClickException(f"out of memory. {error}") from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Real-time radio-interference filters: VOLT for voltages, STRIPE for beams."""


for _name in _MODULES.split():
    for _command in importlib.import_module(f"ringrfi.cli.{_name}").COMMANDS:
        main.add_command(_command)
