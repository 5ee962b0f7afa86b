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
# For each experiment with too many cases for bars: the key that names a case, and the panels.
_DOTS = {
    "kinds": ("kind", ("false_triggers", "faint_kept")),
    "periodic": ("kind", ("false_lines", "strongest_line", "folded_kept")),
    "drifts": ("case", ("new_lines", "strongest_new_line")),
    "folded": ("pulsar", ("folded_kept", "the_same_without_lines", "the_same_between_harmonics")),
}
# The other panels of dots span decades.
_SHARES = ("faint_kept", "folded_kept", "the_same_without_lines", "the_same_between_harmonics")


def draw_experiment(name: str, rows: Rows, title: str) -> Any:
    if name in _BARS:
        return _draw_bars(rows, *_BARS[name], title)
    if name in _DOTS:
        return _draw_dots(rows, *_DOTS[name], title)
    return {"response": _draw_response, "shapes": _draw_shapes}[name](rows, title)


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


def _draw_dots(rows: Rows, case_key: str, measures: tuple[str, ...], title: str) -> Any:
    """A line of the picture for each case. Colours are filters, and markers are beams."""
    cases, filters = _values(rows, case_key), _values(rows, "filter")
    figure = new_figure(max(11, 4.5 * len(measures)), 2.5 + 0.27 * len(cases), title)
    plots = figure.subplots(1, len(measures), sharey=True)
    for name, beam in dict.fromkeys((row["filter"], row.get("beam")) for row in rows):
        own = [row for row in rows if (row["filter"], row.get("beam")) == (name, beam)]
        colour, marker = filters.index(name), "x" if beam == "PC" else "o"
        places = [cases.index(row[case_key]) + 0.2 * (colour - 1) for row in own]
        label = f"{name}, {beam} beam" if beam else name
        for plot, measure in zip(plots, measures, strict=True):
            plot.plot(
                [row[measure] for row in own], places, marker, color=f"C{colour}", label=label
            )
    for plot, measure in zip(plots, measures, strict=True):
        plot.set_xlabel(measure.replace("_", " "))
        if measure not in _SHARES:
            plot.set_xscale("symlog", linthresh=1)
            plot.set_xlim(-0.2, 2 * max(row[measure] or 1 for row in rows))
    plots[0].set_yticks(range(len(cases)), [case.replace("_", " ") for case in cases])
    plots[0].set_ylim(len(cases) - 0.5, -0.5)
    figure.legend(*plots[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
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
