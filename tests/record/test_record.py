"""Joining events, occupancy, and the files that hold them."""

import json

import numpy as np
import pytest
from harness import refusal, succeeds
from recorded import AXES, SAMPLES, START_NS, Scribe, lines_of, report_with

from ringrfi.control.agreement import difference_text, differences
from ringrfi.daemon.filters.bookkeeper import LINE_S, SHARES
from ringrfi.record import files, occupancy
from ringrfi.record.history import read_history
from ringrfi.record.tracks import MOST_KEPT, MOST_REMOVED, Tracker


def listed(blocks):
    tracker, lines = Tracker(AXES, START_NS), []
    for index, reports in enumerate(blocks):
        lines += tracker.add(index * 0.8, START_NS + index * 800_000_000, 40, reports)
    return lines + tracker.finish()


def piece(index, time_s, dm, error, snr):
    """A block's view of a track, with its DM wrong but its middle right."""
    delays = AXES.delays_s(1) / AXES.sample_time
    arrival = time_s / AXES.sample_time + dm * delays - index * SAMPLES
    inside = np.flatnonzero((arrival >= 0) & (arrival < SAMPLES))
    middle = inside[len(inside) // 2]
    top = arrival[middle] - dm * (1 + error) * delays[middle]
    return top, dm * (1 + error), 30, inside[0], inside[-1] + 1, 0, snr


def test_pieces_become_one_event_and_its_neighbour_stays_another():
    errors = (0.06, -0.08, None, 0.08)
    first, second = listed(
        [report_with(*(piece(k, t, 100, error, s) for t, s in ((0.1, 12), (0.5, 7)) if error))]
        for k, error in enumerate(errors)
    )
    first, second = sorted((first, second), key=lambda line: line["time_s"])
    assert (first["time_s"], second["time_s"]) == pytest.approx((0.1, 0.5), abs=0.02)
    assert (first["dm"], second["dm"]) == pytest.approx((100, 100), rel=0.02)
    assert (first["snr"], second["snr"]) == pytest.approx((12 * 3**0.5, 7 * 3**0.5), abs=0.1)
    assert (first["beam"], first["utc"][:20]) == (40, "2027-01-15T08:00:00.")
    assert listed([[report_with(piece(0, 0.1, 100, 0, 7))]]) == []


def test_a_removal_in_many_beams_is_one_line_and_a_storm_is_bounded():
    (line,) = listed([[report_with((9, 0, 1, 0, 512, 1, snr)) for snr in (20, 50, 30)]])
    assert (line["beam"], line["other_beams"], line["snr"]) == (41, [40, 42], 50)
    storm = [
        report_with(*((90 * k + 4 * beam, 0, 1, 0, 512, k % 2, 20 + beam) for k in range(8)))
        for beam in range(20)
    ]
    lines = listed([storm])
    assert [line["kept"] for line in lines] == [True] * MOST_KEPT + [False] * MOST_REMOVED
    assert sum(1 + line["unlisted"] for line in lines) == 160
    assert lines[-1]["snr"] == 38


@pytest.mark.parametrize("swell_snr", [20, 90])
def test_a_spark_is_not_lost_in_a_slow_swell(swell_snr):
    spark, swell = (790, 0, 2, 0, 512, 1, 40), (700, 3, 300, 0, 512, 1, swell_snr)
    (line,) = (each for each in listed([[report_with(swell, spark)]]) if each["snr"] == 40)
    assert (line["time_s"], line["width_s"]) == (0.79, 0.002)
    lines = listed([[report_with(swell), report_with(spark)]])
    assert [each["other_beams"] for each in lines] == [[], []]
    upright = (700, 0, 300, 0, 200, 1, swell_snr)
    assert len(listed([[report_with(upright)], [report_with((10, 0, 2, 0, 512, 1, 40))]])) == 2


def test_removals_at_one_time_in_different_bands_are_not_shared():
    reports = [report_with((9, 0, 1, first, first + 99, 1, 20)) for first in (0, 300)]
    assert [line["other_beams"] for line in listed([reports])] == [[], []]


def test_the_worst_ranges_are_named_and_lost_blocks_are_not_interference():
    stretch, power = occupancy.Stretch(AXES, 0, 0), np.where(np.arange(128) // 2 == 50, 3.0, 0)
    stretch.add([report_with(bad=slice(64, 129), subtracted=power), report_with()], lost=False)
    stretch.add([report_with(bad=slice(None))] * 2, lost=True)
    taken = occupancy.mean_of([stretch.line()])
    found = [occupancy.range_of(AXES, *taken, run) for run in occupancy.worst_runs(*taken)]
    assert list(map(occupancy.range_text, found)) == [
        "448.6-475.2 MHz (48% replaced)",
        "340.8-343.9 MHz (150% subtracted)",
    ]


def test_a_week_of_the_longest_lines_fits_the_default_room():
    stretch = occupancy.Stretch(AXES, 604800.123456, START_NS)
    report = report_with(subtracted=np.full(128, 0.01234))
    report.spectrum_mask[:10] = True
    stretch.add([report], lost=False)
    stretch.speedups, stretch.listed, stretch.unlisted = [12.345], 720, 9999
    week_bytes = len(files.as_lines([stretch.line()])) * 7 * 86400 / LINE_S
    assert week_bytes < 0.9 * SHARES["occupancy"] * 1000e6


def test_a_damaged_or_foreign_file_is_named(tmp_path):
    scribe = Scribe(tmp_path)
    for _ in range(30):
        scribe.add(report_with((9, 0, 1, 0, 512, 1, 20)))
    scribe.books.close()
    (stretches,), (events,) = (tmp_path.glob(f"*.{kind}") for kind in ("occupancy", "events"))
    assert [line["blocks"] for line in lines_of(stretches)] == [13, 13, 4]
    good, page = events.read_text(), ("-o", tmp_path / "page.html", "--overwrite")
    events.write_text(good + '{"time_s"')  # as while a daemon writes
    assert succeeds("report", stretches, events, *page).stderr == ""
    events.write_text(good.replace('"snr":20.0', '"snr":NaN'))
    assert "line 2 is damaged" in succeeds("report", stretches, events, *page).stderr
    assert "line 2 is damaged" in refusal("report", events, "--time", 0)
    events.write_text(good.replace('"version":1', '"version":2'))
    assert "events version 2" in refusal("report", events, "--time", 0)
    assert "not a ringrfi file" in refusal("report", tmp_path / "page.html", "--time", 0)
    assert "from 0.0 s to 24.0 s" in refusal("report", stretches, "--time", 99)
    assert "since 2028-" in refusal("report", stretches, "--since", "2028-01-01", *page)


def test_a_file_that_ended_long_before_is_not_read(tmp_path):
    scribe = Scribe(tmp_path)
    for _ in range(3):
        scribe.add(report_with((9, 0, 1, 0, 512, 1, 20)))
    scribe.books.close()
    (events,) = tmp_path.glob("*.events")
    events.write_text(events.read_text().replace('"snr":20.0', '"snr":NaN', 1))
    for later_s, troubles in ((1, 1), (600, 1), (7200, 0)):
        history = read_history({"occupancy": [], "events": [events]}, START_NS + later_s * 10**9)
        assert len(history.troubles) == troubles


def test_nodes_that_differ_are_named():
    def node(version="1", state="running", **settings):
        values = {"kappa": 4, "min_dm": 5} | settings
        return {"stripe": {"state": state, "version": version, "settings": values}}

    nodes = {f"n{k}": node() for k in range(5)} | {"new": node(min_dm=None)}
    assert differences(nodes | {"down": node(None, "stopped")}) == []
    found = json.loads(json.dumps(differences({"odd": node("2", kappa=3)} | nodes)))
    assert list(map(difference_text, found)) == [
        """nodes differ: stripe's version is "1" on 6 nodes; "2" on odd""",
        "nodes differ: stripe's kappa is 4 on 6 nodes; 3 on odd",
    ]
