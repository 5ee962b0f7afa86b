"""The tables that `evaluate` can make, and which of them its options ask for."""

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
}
GMRT = (3, 4, 5)
USUAL_BANDS: dict[str, tuple[int | str, ...]] = dict.fromkeys(("chain", "response", "shapes"), GMRT)
USUAL_BANDS |= {"bursts": ("any", *GMRT), "invented": ("any",)}
# The tables that can be made in the bands that are not the GMRT's.
OTHER_BANDS = {
    "L": ("kinds", "shapes", "bursts", "invented", "hum"),
    "any": ("bursts", "invented"),
}
