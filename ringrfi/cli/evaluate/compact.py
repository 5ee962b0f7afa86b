"""How the long tables are laid out for people. JSON has their rows as they are."""

from typing import Any


def compact(name: str, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The long tables, with rows that belong together laid side by side."""
    merged: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in rows:
        if name == "response":
            case = {"against": row["against"], "value": f"{row['value']:g}"}
            cells = {f"band {row['band']} {row['filter']}": row["kept"]}
        elif name == "shapes":
            case = {key: row[key] for key in ("band", "shape", "filter")}
            cells = {f"S/N {row['injected_snr']}": f"{row['kept']:.2f}"}
        elif name == "kinds":
            case = {key: row[key] for key in ("band", "kind", "beam")}
            kept = [row[key] for key in ("faint_kept", "bright_worst_kept") if row[key] is not None]
            text = " / ".join([str(row["false_triggers"]), *(f"{each:.2f}" for each in kept)])
            cells = {f"{row['filter']}: triggers / faint / worst bright": text}
        elif name == "periodic":
            case = {key: row[key] for key in ("band", "kind", "beam")}
            text = f"{row['false_lines']} / {row['strongest_line']:.0f} / {row['folded_kept']:.2f}"
            cells = {f"{row['filter']}: lines / strongest / kept": text}
        elif name == "folded":
            case = {key: row[key] for key in ("band", "pulsar", "dm", "sweep_turns", "twin_snr")}
            shares = ("folded_kept", "the_same_without_lines", "the_same_between_harmonics")
            cells = {row["filter"]: " / ".join(f"{row[key]:.2f}" for key in shares)}
        else:
            return rows
        merged.setdefault(tuple(case.values()), case).update(cells)
    return list(merged.values())
