"""Describes whichever ringrfi is imported. tests/released/make.py keeps a release's answers."""

import dataclasses
import hashlib
import inspect
import json
import struct
import typing

import click
import numpy as np
from click.testing import CliRunner

import ringrfi
from ringrfi.cli import main
from ringrfi.config import Config
from ringrfi.evaluate import scenes

RING_LAYOUT = {"beams": 2, "samples": 4, "channels": 8, "blocks": 3, "group": 2}
OBSERVATION = {"start_ns": 10**18, "sample_time": 1e-3, "first_mhz": 500.0, "channel_mhz": -1.0}
OBSERVATION |= {"source": "B0329+54", "first_beam": 40, "id": 77}


def run(*arguments):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def python_facts():
    """One line for each fact, so that a later release's lines include an earlier one's."""
    for name in ringrfi.__all__:
        kind = getattr(ringrfi, name)
        yield name
        if issubclass(kind, Exception):
            yield from (f"{name} is {base.__name__}" for base in kind.__mro__[1:-2])
        elif kind is ringrfi.Reason:
            yield from (f"{name}.{each.name} = {each.value}" for each in kind)
        else:
            if name in ("Stripe", "Volt", "MaskFile", "Observation") or name.startswith("Ring"):
                yield from _call_facts(name, kind)
            fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
            members = {*dir(kind), *(field.name for field in fields)}
            for member in sorted(members | set(getattr(kind, "model_fields", ()))):
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(method := inspect.getattr_static(kind, member, None)):
                        yield from _call_facts(f"{name}.{member}", method)


def _call_facts(name, function):
    parameters = inspect.signature(function).parameters.values()
    required = []
    for place, each in enumerate(each for each in parameters if each.name != "self"):
        if each.kind is each.VAR_KEYWORD:
            yield f"{name} takes more keywords"
            continue
        where = "" if each.kind is each.KEYWORD_ONLY else f" at {place}"
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name} takes {each.name}{where}{default}"
        required += [each.name] * (each.default is each.empty)
    yield f"{name} needs {sorted(required)}"


def command_facts(command=main, name="ringrfi"):
    needed = [each for each in command.params if each.required]
    yield f"{name} needs {sorted(each.opts[-1] for each in needed if each.opts[0][0] == '-')}"
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        words = [f"argument {arguments.index(each)}"] if each in arguments else each.opts
        for word in [*words, *each.secondary_opts]:
            yield f"{name} {word}" + " (flag)" * getattr(each, "is_flag", False)
        if isinstance(each.default, int | float | str) and not getattr(each, "is_flag", False):
            yield f"{name} {words[-1]} = {each.default}"
        if each.nargs < 0 or each.multiple:
            yield f"{name} {words[-1]} repeats"
        if choices := getattr(each.type, "choices", None):
            yield from (f"{name} {words[-1]} takes {choice}" for choice in choices)
    for word, child in getattr(command, "commands", {}).items():
        yield from command_facts(child, f"{name} {word}")


def config_facts(model=Config, prefix=""):
    for name, field in model.model_fields.items():
        key, kinds = prefix + name, (field.annotation, *typing.get_args(field.annotation))
        yield key
        if isinstance(field.default, int | float | str):
            yield f"{key} = {field.default}"
        for kind in kinds:
            if typing.get_origin(kind) is typing.Literal:
                yield from (f"{key} takes {choice}" for choice in typing.get_args(kind))
            elif hasattr(kind, "model_fields"):
                yield from config_facts(kind, f"{key}.")


def digest(array):
    return hashlib.sha256(np.ascontiguousarray(array)).hexdigest()[:16]


def integer_noise(*shape):
    """Bell-shaped about 0, with a sigma of 13. No NumPy version can change it."""
    state = np.arange(1, np.prod(shape) + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    nibbles = (state.view(np.uint8).reshape(-1, 8) >> 4).sum(axis=1, dtype=np.int16)
    return (nibbles - 60).reshape(shape)


def spectra(samples, channels):
    """With a slope, a drift, bad channels, lost packets and blips."""
    time, channel = np.ogrid[:samples, :channels]
    block = integer_noise(samples, channels) // 2 + 80 + channel * 32 // channels + time // 64
    block[::13, 5::37] += 100
    block[20:23, 30] += 90
    block[150:152, 20] += 140
    block[:, 9], block[40:42] = 90, 0
    return block.astype(np.uint8)


def filterbank(path, samples=200):
    def text(word):
        return struct.pack("<i", len(word)) + word.encode()

    keys = {"nchans": 64, "nbits": 8, "nifs": 1, "data_type": 1, "tstart": 6e4}
    keys |= {"tsamp": 1e-3, "fch1": 500.0, "foff": -1.0}
    header = b"".join(
        text(key) + struct.pack("<i" if isinstance(value, int) else "<d", value)
        for key, value in keys.items()
    )
    header = text("HEADER_START") + header + text("HEADER_END")
    path.write_bytes(header + spectra(samples, 64).tobytes())
    return path


def clean_with_mask(folder, preset):
    """Gives the paths of the output and of the mask."""
    source, out, mask = filterbank(folder / "in.fil"), folder / preset, folder / f"{preset}.mask"
    options = ["--preset", preset, "--seed", 5, "--block-samples", 100]
    run("clean", source, "-o", out, "--mask", mask, *options)
    return out, mask


def mask_contents(path):
    return [
        {"beam": each.beam, "first_sample": each.first_sample, "lost": each.lost}
        | {"clipped": sorted(each.report.clipped.tolist())}
        | {"flagged_fraction": round(each.report.flagged_fraction, 9)}
        | {
            name: digest(getattr(each.report, name))
            for name in ("channel_reasons", "channel_mask", "spectrum_mask", "sample_mask")
        }
        for each in ringrfi.MaskFile(path)
    ]


def paper_digests(samples=400, channels=200):
    block, found = spectra(samples, channels), {}
    cases = {
        "uint8": (block, {}),
        "int8": ((block ^ 128).view(np.int8), {}),
        "float32": (block.astype(np.float32), {}),
        "mean fill": (block, {"fill": "mean", "zap_mhz": [[498, 499]]}),
        "no baseline": (block, {"baseline": False, "kappa": 2, "output_sigma": 10}),
    }
    for name, (data, settings) in cases.items():
        out = np.empty_like(block)
        ringrfi.Stripe(channels, seed=5, **settings).clean(data, out, beam=2, index=3)
        found[name] = digest(out)
    return found


def volt_digests(window=500, windows=40):
    values, found = integer_noise(window * windows), {}
    values[::97], values[700:760] = 120, -128
    nibbles = ((values + 4) // 8).clip(-8, 7) & 15
    inputs = {8: values.astype(np.int8), 4: (nibbles[::2] | nibbles[1::2] << 4).astype(np.uint8)}
    cases = {name: {"replacement": name} for name in ("noise", "zero", "clip")}
    cases["measured"] = {"centre": "measured", "mad": "integer", "first_nibble": "high"}
    for bits, samples in inputs.items():
        for name, settings in cases.items():
            out = np.empty_like(samples)
            volt = ringrfi.Volt(window, bits, seed=5, **settings)
            volt.clean(samples, out, stream="C00-R", index=3)
            found[f"{bits} bits, {name}"] = digest(out)
    return found


def ring_block(number):
    return (np.arange(64, dtype=np.uint8) + 16 * number).reshape(2, 4, 8)


def write_ring(name):
    """Blocks 0 to 7: the first two are overwritten, 4 never arrived, and 6 is lost."""
    with ringrfi.RingWriter(name, ringrfi.RingLayout(**RING_LAYOUT)) as writer:
        writer.begin(ringrfi.Observation(**OBSERVATION))
        for number in range(8):
            if number == 4:
                writer.skip(1)
            else:
                writer.claim()[:] = ring_block(number)
                writer.commit(lost=number == 6)


def twins(recipe):
    """Each scene's signals, and a few samples of the noise that is under them."""
    observation = [recipe[key] for key in ("band", "blocks", "seed", "channels")]
    if "kind" in recipe:
        from ringrfi.evaluate.kinds import kind_scenes  # the first release has none

        skies = kind_scenes(*observation, recipe["kind"], recipe["beam"])
    else:
        skies = scenes.sky_scenes(*observation)
    signals = {
        f"{scene} {number}": {
            key: round(value, 9)
            for key, value in vars(signal).items()
            if isinstance(value, int | float)
        }
        for scene, sky in skies.items()
        for number, signal in enumerate(filter(None, (*sky.bursts, sky.pulsar)))
    }
    return signals, scenes.observe(skies["faint"].twin(), 2)[::100, ::16].ravel()


def json_fields(value, prefix=""):
    """The path of every field, with a list's members taken together."""
    if isinstance(value, list):
        return {path for each in value for path in json_fields(each, prefix)}
    items = value.items() if isinstance(value, dict) else ()
    return {
        path
        for key, each in items
        for path in (prefix + key, *json_fields(each, f"{prefix}{key}."))
    }


def report_commands(folder):
    """The commands with JSON that need no daemon, each as small as it can be."""
    source, small = filterbank(folder / "long.fil", 4000), ("--blocks", 8, "--channels", 256)
    return {
        "budget": ("budget", "--triggers-per-10min", 1),
        "tune": ("tune", source, "--period", 0.1, "--dm", 1),
        "evaluate inject": ("evaluate", "inject", source, "--count", 1, "--dm", 30),
    } | {
        f"evaluate {name}": ("evaluate", "--only", name, "--band", 5, "--preset", "paper", *small)
        for name in ("chain", "sky", "response", "beams")
    }


def later_report_commands():
    """Those that the second release added."""
    small = ("--band", 5, "--preset", "paper", "--blocks", 8, "--channels", 64)
    return {
        f"evaluate {name}": ("evaluate", "--only", name, *small, *more)
        for name, *more in (("kinds", "--kind", "town"), ("shapes",), ("pulsars",), ("hum",))
    }


def run_json(*arguments):
    return json.loads(run(*arguments, "--json"))
