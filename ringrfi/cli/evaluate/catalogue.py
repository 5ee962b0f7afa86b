"""The tables that `evaluate` can make, and which of them its options ask for."""

import click

TITLES = {
    "chain": "A pulsar through a scaled-down telescope",
    "sky": "Full-size beams: S/N kept, as a share of the interference-free twin's",
    "response": "S/N kept of a burst, with no interference",
    "beams": "Masks from other beams, in a beam with weak narrow-band interference",
    "kinds": "Each kind of interference, then mixtures: false triggers, and S/N kept",
    "shapes": "S/N kept of each shape of burst, with no interference",
    "bursts": "A population of bursts whose dispersion is plain: the share of each that is kept",
    "invented": "Signals that no catalogue describes, with no interference: the share that is kept",
    "pulsars": "S/N kept of bright pulsars, with no interference",
    "hum": "Mains hum: the strongest line at any DM, where noise has a mean of 1",
    "periodic": "Each periodic kind of interference: false lines at any DM, and folded S/N kept",
    "drifts": "Drifts and steps of gain: the lines in the output that the input lacks",
    "folded": "Folded S/N kept of pulsars: with / without lines at their rate / in their own noise",
}
GMRT = (3, 4, 5)
USUAL_BANDS: dict[str, tuple[int | str, ...]] = dict.fromkeys(("chain", "response", "shapes"), GMRT)
USUAL_BANDS |= {"bursts": ("any", *GMRT), "invented": ("any",), "folded": ("L", *GMRT)}
# The tables that can be made in the bands that are not the GMRT's.
OTHER_BANDS = {
    "L": ("kinds", "shapes", "bursts", "invented", "hum", "periodic", "drifts", "folded"),
    "any": ("bursts", "invented"),
}


def choose_tables(wanted: tuple[str, ...], band_names: tuple[str, ...]) -> list[str]:
    """In the usual order. If none is wanted by name, all that can be made in the bands."""
    names = [name for name in TITLES if name in wanted or not wanted]
    for band_name, tables in OTHER_BANDS.items():
        if band_name in band_names:
            if not set(wanted) <= set(tables):
                raise click.UsageError(f"--band {band_name} goes only with {', '.join(tables)}")
            names = [name for name in names if name in tables]
    return names


def choose_kinds(kind_names: tuple[str, ...], only: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """Each table of kinds that has any of those named, with its own. All, if none is named."""
    from ringrfi.evaluate import kinds, periodic

    known = {"kinds": kinds.NAMES, "periodic": periodic.NAMES}
    if not kind_names:
        return known
    check_kinds(kind_names, (*kinds.NAMES, *periodic.NAMES))
    chosen = {}
    for table, names in known.items():
        if own := tuple(name for name in kind_names if name in names):
            chosen[table] = own
        elif table in only:
            raise click.UsageError(f"--only {table} needs a --kind among {', '.join(names)}")
    return chosen


def check_kinds(names: tuple[str, ...], known: tuple[str, ...]) -> None:
    """Not as an option's type, which would make `--help` import the simulator."""
    for name in names:
        if name not in known:
            raise click.UsageError(f"--kind {name!r} is not one of {', '.join(known)}")
