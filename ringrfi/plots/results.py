"""Pictures of the results of `evaluate` and `tune`."""

from typing import Any

import numpy as np

from ringrfi.base.arrays import Array
from ringrfi.plots.canvas import new_figure

Rows = list[dict[str, Any]]

# For each experiment: the keys that name a group of bars, and those that get a panel each.
_BARS = {
    "chain": (
        ("band", "beam"),
        ("recovered", "median_snr", "folded_snr", "false_triggers_per_10min"),
    ),
    "sky": (
        ("band",),
        ("faint_kept", "bright_quiet_worst_kept", "bright_worst_kept", "false_triggers"),
    ),
    "beams": (("band", "option"), ("faint_kept", "false_triggers")),
    "pulsars": (("band", "pulsar"), ("pulses_kept", "folded_kept")),
    "bursts": (("band", "interference"), ("mean_kept", "under_half")),
    "invented": (("band", "signal"), ("mean_kept", "under_half")),
    "hum": (("band",), ("strongest_line", "least_noise_kept")),
}


def draw_experiment(name: str, rows: Rows, title: str) -> Any:
    if name in _BARS:
        return _draw_bars(rows, *_BARS[name], title)
    return {"response": _draw_response, "kinds": _draw_kinds, "shapes": _draw_shapes}[name](
        rows, title
    )


def draw_tuning(
    relative: Array,
    kappas: tuple[float, ...],
    omegas_s: tuple[float, ...],
    mean: tuple[float, float],
) -> Any:
    figure = new_figure(9, 4.5, "Folded S/N, as a share of each file's best")
    plot = figure.subplots()
    drawn = plot.imshow(relative.T, origin="lower", aspect="auto", vmin=np.percentile(relative, 10))
    place = (
        np.interp(mean[0], kappas, range(len(kappas))),
        np.interp(mean[1], omegas_s, range(len(omegas_s))),
    )
    plot.plot(
        *place, "r*", markersize=14, label=f"mean optimum: kappa {mean[0]:g}, omega {mean[1]:g} s"
    )
    plot.set_xticks(range(len(kappas)), [f"{kappa:g}" for kappa in kappas], fontsize=8)
    plot.set_yticks(range(len(omegas_s)), omegas_s)
    plot.set(xlabel="kappa", ylabel="omega (s)")
    plot.legend()
    figure.colorbar(drawn, extend="min")
    return figure


def _values(rows: Rows, key: str) -> list[Any]:
    return list(dict.fromkeys(row[key] for row in rows))


def _draw_bars(
    rows: Rows, group_keys: tuple[str, ...], measures: tuple[str, ...], title: str
) -> Any:
    figure = new_figure(11, 1 + 1.5 * len(measures), title)
    filters = _values(rows, "filter")
    for plot, measure in zip(figure.subplots(len(measures) // 2, 2).flat, measures, strict=True):
        for place, name in enumerate(filters):
            own = [row for row in rows if row["filter"] == name]
            at = np.arange(len(own)) + 0.8 * ((place + 0.5) / len(filters) - 0.5)
            plot.bar(at, [row[measure] for row in own], 0.8 / len(filters), label=name)
        groups = ["Band " + "\n".join(str(row[key]) for key in group_keys) for row in own]
        plot.set_xticks(range(len(groups)), groups)
        plot.set_title(measure.replace("_", " "))
    figure.legend(*plot.get_legend_handles_labels(), loc="outside lower center", ncols=len(filters))
    return figure


def _draw_response(rows: Rows, title: str) -> Any:
    figure = new_figure(11, 7, title)
    for plot, against in zip(figure.subplots(2, 2).flat, _values(rows, "against"), strict=True):
        _draw_kept(plot, [row for row in rows if row["against"] == against], "value")
        plot.set_xscale("symlog", linthresh=1)
        plot.set_xlabel(against.replace("_", " in "))
    figure.legend(*plot.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _draw_kinds(rows: Rows, title: str) -> Any:
    cases = _values(rows, "kind")
    figure = new_figure(11, 2.5 + 0.27 * len(cases), title)
    triggers, kept = figure.subplots(1, 2, sharey=True)
    for colour, name in enumerate(_values(rows, "filter")):
        for beam, marker in zip(_values(rows, "beam"), "ox", strict=True):
            own = [row for row in rows if (row["filter"], row["beam"]) == (name, beam)]
            places = [cases.index(row["kind"]) + 0.2 * (colour - 1) for row in own]
            for plot, measure in ((triggers, "false_triggers"), (kept, "faint_kept")):
                values = [row[measure] for row in own]
                plot.plot(values, places, marker, color=f"C{colour}", label=f"{name}, {beam} beam")
                plot.set_xlabel(measure.replace("_", " "))
    triggers.set_xscale("symlog", linthresh=1)
    triggers.set_yticks(range(len(cases)), [case.replace("_", " ") for case in cases])
    triggers.set(xlim=(-0.2, None), ylim=(len(cases) - 0.5, -0.5))
    figure.legend(*kept.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _draw_shapes(rows: Rows, title: str) -> Any:
    figure, shapes = new_figure(14, 6.5, title), _values(rows, "shape")
    plots = figure.subplots(2, -(-len(shapes) // 2), sharex=True, sharey=True)
    for plot, shape in zip(plots.flat, shapes, strict=False):
        _draw_kept(plot, [row for row in rows if row["shape"] == shape], "injected_snr")
        plot.set(title=shape, xscale="log", xlabel="S/N")
        plot.label_outer()
    figure.legend(*plot.get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


def _draw_kept(plot: Any, rows: Rows, against: str) -> None:
    """A line for each filter and band."""
    for colour, name in enumerate(_values(rows, "filter")):
        for band, style in zip(_values(rows, "band"), ("o-", "s--", "^:", "v-."), strict=False):
            own = [row for row in rows if (row["filter"], row["band"]) == (name, band)]
            values, kept = [row[against] for row in own], [row["kept"] for row in own]
            plot.plot(values, kept, style, color=f"C{colour}", label=f"{name}, Band {band}")
    plot.set(ylabel="S/N kept", ylim=(-0.05, 1.1))
