"""Which edits empty the kernel cache."""

import importlib
import os
import pkgutil
import shutil
import subprocess
import sys
from pathlib import Path

from numba.core.dispatcher import Dispatcher

import ringrfi
from ringrfi.kernels.sources import kernel_sources

PACKAGE = Path(ringrfi.__file__).parent


def test_the_key_covers_every_file_that_python_loads_for_a_kernel():
    compiling = {
        value.py_func.__module__
        for module in pkgutil.walk_packages(ringrfi.__path__, "ringrfi.")
        for value in vars(importlib.import_module(module.name)).values()
        if isinstance(value, Dispatcher)
    }
    program = f"""
import sys, {", ".join(compiling)}
for name, module in sys.modules.items():
    if name.startswith("ringrfi.") and not hasattr(module, "__path__"):
        print(module.__file__)
"""
    lines = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()
    loaded = set(map(Path, lines))
    assert PACKAGE / "stripe/robust/tiles.py" in loaded
    assert loaded <= kernel_sources(PACKAGE).keys()


def test_an_edit_to_a_constant_moves_the_cache_and_one_to_a_command_does_not(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "ringrfi")

    def directory_after_editing(file):
        with (copy / file).open("a") as source:
            source.write("EDITED = 1\n")
        program = "from ringrfi.kernels.cache import *; print(writable_directory())"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        words = [sys.executable, "-c", program]
        return subprocess.check_output(words, cwd=tmp_path, env=environment)

    files = ("cli/bench.py", "cli/clean.py", "stripe/robust/limits.py")
    first, same, moved = map(directory_after_editing, files)
    assert first == same != moved
