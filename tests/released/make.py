"""Writes this folder's files, all from simulated data. They are those of commit 5804ac3:

PYTHONPATH=CHECKOUT:tests/support python -P tests/released/make.py
"""

import json
import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import surface
from ringrfi.band import Axes

import ringrfi
from ringrfi.formats.masks.shared import write_shared_mask

HERE = Path(__file__).parent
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


def promised(fact, words):
    """Of a class's members, only those that the release's page names are public."""
    member = fact.split()[0].partition(".")[2]
    return not member or member in words


def main(folder):
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", _read("docs/api.md")))))
    facts = {
        "python": [fact for fact in surface.python_facts() if promised(fact, words)],
        "commands": surface.command_facts(),
        "config": surface.config_facts(),
    }
    for name, lines in facts.items():
        (HERE / f"{name}.txt").write_text("".join(f"{line}\n" for line in sorted(set(lines))))

    (folder / "config.yaml").write_text(EVERY_SECTION)
    resolved = surface.run("config", "check", folder / "config.yaml")
    (HERE / "config.yaml").write_text(re.sub(r"(?m)^#.*\n", "", resolved).strip() + "\n")

    answers = {"paper": surface.paper_digests(), "volt": surface.volt_digests()}
    answers["shipped configs"] = sorted(path.stem for path in (CHECKOUT / "configs").iterdir())
    for preset in ("paper", "robust"):
        out, mask = surface.clean_with_mask(folder, preset)
        answers[mask.name] = surface.mask_contents(shutil.copy(mask, HERE))
        if preset == "paper":
            answers["paper.fil"] = surface.digest(np.fromfile(out, np.uint8))
    bad = np.isin(np.arange(128), [3, 4, 127])
    write_shared_mask(HERE / "shared-mask.json", bad, Axes(128, 1e-3, 500.0, -1.0))

    surface.write_ring(name := f"ringrfi-released-{os.getpid()}")
    shutil.move(f"/dev/shm/{name}", HERE / "ring.bin")

    surface.run("evaluate", "export", folder / "sky", "--blocks", 8, "--channels", 256, "--seed", 3)
    shutil.copy(folder / "sky/observation.json", HERE)
    answers["exported files"] = sorted(os.listdir(folder / "sky"))
    signals, noise = surface.twins(json.loads((HERE / "observation.json").read_text()))
    answers |= {"twins' signals": signals, "twins' noise": noise.tobytes().hex()}
    rows = surface.run_json("evaluate", "score", folder / "sky", "--preset", "paper")
    answers["score's fields"] = sorted(surface.json_fields(rows))
    answers["fields"] = {
        name: sorted(surface.json_fields(surface.run_json(*arguments)))
        for name, arguments in surface.report_commands(folder).items()
    }
    (HERE / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")


def _read(name):
    return (CHECKOUT / name).read_text()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
