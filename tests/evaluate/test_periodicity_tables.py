"""The tables for a pulsar search, as `evaluate` makes, prints and draws them."""

import json
from dataclasses import replace

import pytest
from harness import invoke, succeeds

from ringrfi.cli.evaluate.catalogue import choose_tables
from ringrfi.evaluate import drifts, folded, periodic

TABLES = ("periodic", "drifts", "folded")
ONLY = [word for name in TABLES for word in ("--only", name)]
SMALL = ("--band", 5, "--blocks", 8, "--channels", 64, "--preset", "paper", "--seed", 3)


@pytest.fixture
def few_cases(monkeypatch):
    pulsar = replace(folded.CASES["33 ms, bright"], band=5)
    monkeypatch.setattr(periodic, "NAMES", ("motor",))
    monkeypatch.setattr(drifts, "CASES", {"noise": ()})
    monkeypatch.setattr(folded, "CASES", {"here": pulsar, "elsewhere": replace(pulsar, band=4)})


@pytest.fixture
def calls(monkeypatch):
    """The arguments with which each table is run. None is made."""
    made = {name: [] for name in TABLES}
    for name, module in zip(TABLES, (periodic, drifts, folded), strict=True):
        monkeypatch.setattr(module, f"run_{name}", lambda *a, name=name: made[name].append(a) or [])
    return made


def test_json_has_the_documented_fields(few_cases):
    found = json.loads(succeeds("evaluate", *ONLY, *SMALL, "--json").stdout)
    fields = {
        "periodic": "kind beam false_lines strongest_line folded_kept",
        "drifts": "case lines new_lines strongest_new_line strongest_new_hz",
        "folded": "pulsar dm sweep_turns twin_snr folded_kept the_same_without_lines "
        "the_same_between_harmonics",
    }
    for name, rows in found.items():
        assert all(set(row) == {"band", "filter", *fields[name].split()} for row in rows)
    assert [len(found[name]) for name in TABLES] == [4, 2, 2]
    assert {row["pulsar"] for row in found["folded"]} == {"here"}


def test_they_are_printed_with_filters_side_by_side_and_drawn(few_cases, tmp_path):
    text = succeeds("evaluate", *ONLY, *SMALL, "--plots", tmp_path).stdout
    assert (text.count("(simulated)"), text.count("motor"), text.count("here")) == (3, 2, 1)
    assert {path.stem for path in tmp_path.glob("*.png")} == set(TABLES)


@pytest.mark.parametrize(("options", "channels"), [((), 256), (("--channels", 4096), 4096)])
def test_by_default_they_have_minutes_of_few_channels_and_every_pulsar(calls, options, channels):
    succeeds("evaluate", *ONLY, *options, "--json")
    for name, blocks in (("periodic", periodic.BLOCKS), ("drifts", drifts.BLOCKS)):
        assert [(*call[:2], call[4]) for call in calls[name]] == [(3, blocks, channels)]
    assert {(call[0], call[3]) for call in calls["folded"]} == {(periodic.BLOCKS, channels)}
    assert sorted(name for call in calls["folded"] for name in call[4]) == sorted(folded.NAMES)


def test_they_need_a_band_of_one_telescope():
    result = invoke("evaluate", *ONLY, "--band", "any")
    assert (result.exit_code, "goes only with" in result.stderr) == (2, True)


def test_a_periodic_kind_chooses_its_table(calls):
    found = json.loads(succeeds("evaluate", "--kind", "motor", "--json").stdout)
    assert list(found) == ["periodic"]
    assert [call[5] for call in calls["periodic"]] == [("motor",)]


@pytest.mark.parametrize(
    ("words", "named"),
    [("--only periodic --kind blobs", "railway"), ("--only kinds --kind motor", "rain_static")],
)
def test_a_table_with_none_of_the_kinds_is_refused(words, named):
    result = invoke("evaluate", *words.split())
    assert (result.exit_code, named in result.stderr) == (2, True)


@pytest.mark.parametrize("bands", [(), ("L",)])
def test_a_whole_run_has_them(bands):
    assert set(TABLES) < set(choose_tables((), bands))


def test_several_tables_show_their_progress_on_standard_error(calls, monkeypatch):
    clock = iter([100, 100, 107.2, 165, 3825])
    monkeypatch.setattr("ringrfi.cli.evaluate.progress.monotonic", lambda: next(clock))
    result = succeeds("evaluate", *ONLY, "--json")
    assert tuple(json.loads(result.stdout)) == TABLES
    assert result.stderr.splitlines() == [
        "Table 1 of 3: periodic (0:00 elapsed)",
        "Table 2 of 3: drifts (0:07 elapsed)",
        "Table 3 of 3: folded (1:05 elapsed)",
        "Made 3 tables (62:05 elapsed)",
    ]
    assert not succeeds("evaluate", "--only", "drifts", "--json").stderr
