"""Writes a release's folder from simulated data, given a checkout of that commit:

PYTHONPATH=CHECKOUT:tests/support python -P tests/released/make.py COMMIT

It imports each module from where that commit has it.
"""

import importlib
import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import surface

import ringrfi

CHECKOUT = Path(ringrfi.__file__).parents[1]
EVERY_SECTION = """
permissions: {mode: 640}
stripe:
  filter: {preset: robust, zap_mhz: [[360, 380]], seed: 1, impulses: false}
  cores: [0]
  metrics_port: 9400
  spotlight: {}
  record: {directory: masks}
  publish_mask: {path: ours.json}
  follow_mask: {path: theirs.json}
volt: {inputs: [C00-R, C00-L], bandwidth_mhz: 400}
"""
PSRDADA = """
stripe:
  psrdada: {input_key: dada, output_key: eada, library: libpsrdada.so, header: {NPOL: 1, ORDER: TF}}
  samples: 4096
  sample_type: int8
  filter: {preset: robust}
"""


def first_release(here, scratch):
    write_config(here, scratch, EVERY_SECTION)
    answers = {"paper": surface.paper_digests(), "volt": surface.volt_digests()}
    for preset in ("paper", "robust"):
        out, mask = surface.clean_with_mask(scratch, preset)
        answers[mask.name] = surface.mask_contents(shutil.copy(mask, here))
        if preset == "paper":
            answers["paper.fil"] = surface.digest(np.fromfile(out, np.uint8))
    bad = np.isin(np.arange(128), [3, 4, 127])
    axes = importlib.import_module("ringrfi.band").Axes(128, 1e-3, 500.0, -1.0)
    shared = importlib.import_module("ringrfi.formats.shared_mask")
    shared.write_shared_mask(here / "shared-mask.json", bad, axes)

    surface.write_ring(name := f"ringrfi-released-{os.getpid()}")
    shutil.move(f"/dev/shm/{name}", here / "ring.bin")
    return answers | export(here, scratch) | fields(surface.report_commands(scratch))


def second_release(here, scratch):
    """Only what the first did not have. A daemon left the folder's journal."""
    write_config(here, scratch, PSRDADA)
    source, mask = surface.filterbank(scratch / "in.fil"), scratch / "robust.mask"
    np.memmap(source)[-200 * 64 :].reshape(200, 64)[70:72, :32] = 250  # version 2 has it as a box
    surface.run(
        "clean", source, "-o", scratch / "out", "--mask", mask, "--preset=robust", "--seed=5"
    )
    answers = {mask.name: surface.mask_contents(shutil.copy(mask, here))}
    answers |= export(here, scratch, "--kind", "town", "--beam", "PC")
    return answers | fields(surface.later_report_commands())


def write_facts(here):
    words = re.findall(r"`([^`\n]+)`", (CHECKOUT / "docs/api.md").read_text())
    words = set(re.findall(r"\w+", " ".join(words)))
    facts = {
        "python": [fact for fact in surface.python_facts() if promised(fact, words)],
        "commands": surface.command_facts(),
        "config": surface.config_facts(),
    }
    for name, lines in facts.items():
        (here / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))


def promised(fact, words):
    """Of a class's members, only those that the release's page names are public."""
    member = fact.split()[0].partition(".")[2]
    return not member or member in words


def write_config(here, scratch, text):
    (scratch / "config.yaml").write_text(text)
    resolved = surface.run("config", "check", scratch / "config.yaml")
    (here / "config.yaml").write_text(re.sub(r"(?m)^#.*\n", "", resolved).strip() + "\n")


def export(here, scratch, *options):
    folder = scratch / "sky"
    surface.run("evaluate", "export", folder, "--blocks=8", "--channels=256", "--seed=3", *options)
    shutil.copy(folder / "observation.json", here)
    signals, noise = surface.twins(json.loads((here / "observation.json").read_text()))
    rows = surface.run_json("evaluate", "score", folder, "--preset", "paper")
    return {
        "exported files": sorted(os.listdir(folder)),
        "twins' signals": signals,
        "twins' noise": noise.tobytes().hex(),
        "score's fields": sorted(surface.json_fields(rows)),
    }


def fields(commands):
    found = {name: surface.json_fields(surface.run_json(*each)) for name, each in commands.items()}
    return {"fields": {name: sorted(paths) for name, paths in found.items()}}


def main(commit, scratch):
    here = Path(__file__).with_name(commit)
    write_facts(here)
    answers = {"5804ac3": first_release, "54ab7fe": second_release}[commit](here, scratch)
    answers["shipped configs"] = sorted(path.stem for path in (CHECKOUT / "configs").iterdir())
    (here / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1], Path(folder))
