"""`clean --events`, `clean --report` and `report`."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from harness import invoke, refusal, succeeds
from matplotlib.image import imread
from recorded import (
    AXES,
    BURSTS,
    FLASH_S,
    SAMPLES,
    ZAPPED_MHZ,
    Scribe,
    check_events,
    lines_of,
    report_with,
    sky,
    write_file,
)

from ringrfi.formats.sigproc.filterbank import open_filterbank
from ringrfi.offline.spectra import BlockCleaner
from ringrfi.page.closeups import cut_out
from ringrfi.stripe.settings import StripeSettings

HOSTILE = "<script>alert(1)</script>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.addresses = "", set(), []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        """It fails on anything that the file does not hold."""
        assert not self.tags & {"script", "link", "iframe"}
        coded = [each.partition("data:image/png;base64,")[2] for each in self.addresses]
        return [imread(io.BytesIO(base64.b64decode(each))) for each in coded]


def test_a_file_gives_its_events_its_page_and_what_was_done_at_a_place(tmp_path):
    source = write_file(tmp_path / "in.fil", sky(), HOSTILE)
    events, mask, path = (tmp_path / name for name in ("events", "mask", "page.html"))
    outputs = ("-o", tmp_path / "out.fil", "--events", events, "--mask", mask, "--report", path)
    done = succeeds("clean", source, *outputs, "--preset=robust", f"--set=zap_mhz=[{ZAPPED_MHZ}]")
    check_events(lines_of(events))
    assert f"events kept: {sum(line['kept'] for line in lines_of(events))};" in done.stdout
    assert 5 < float(done.stdout.partition("replaced, ")[2].partition("%")[0]) < 15
    assert "Note" not in done.stderr

    page = Page(path)
    assert HOSTILE in page.text
    assert page.text.count("Kept:") >= 2
    assert "Not kept:" in page.text
    assert "439.3\N{EN DASH}450.2" in page.text
    assert min(picture.std() for picture in page.pictures()) > 0.05

    said = succeeds("report", events, mask, "--time", BURSTS[1].time_s, "--dm", BURSTS[1].dm).stdout
    assert "was kept: it follows the law" in said.splitlines()[1]
    assert "5.3% in whole channels" in said
    said = succeeds("report", events, mask, "--time", f"2027-01-15T08:00:0{FLASH_S}04").stdout
    assert "was not kept" in said.splitlines()[1]
    assert "100.0% of its track was replaced" in said
    assert "after the last mask" in refusal("report", events, mask, "--time", 6)
    assert "before the observation" in refusal("report", events, "--time", "2027-01-15T07:59")
    other = tmp_path / "other"
    other.write_text(events.read_text().replace('"start_ns":1', '"start_ns":2'))
    assert "more than one observation" in refusal("report", other, mask, "--time", 1)
    assert "clean --report" in refusal("report", events, "-o", tmp_path / "new.html")

    burst = max(
        (line for line in lines_of(events) if line["kept"]),
        key=lambda line: line["snr"] * line["dm"],
    )
    cleaner = BlockCleaner(open_filterbank(source), StripeSettings(preset="robust"), SAMPLES)
    both, start, _ = cut_out(burst, cleaner)
    peaks_s = (start + both.sum(axis=2).argmax(axis=1)) * AXES.sample_time
    assert peaks_s == pytest.approx([BURSTS[1].time_s] * 2, abs=BURSTS[1].width_s)


def test_the_risk_of_paper_is_named_unless_it_was_chosen(tmp_path):
    source = write_file(
        tmp_path / "in.fil", np.random.default_rng(0).poisson(64, (300, 512)).astype("u1")
    )
    (tmp_path / "silent.yaml").write_text("stripe: {filter: {kappa: 3}}")
    clean = ("clean", source, "-o", tmp_path / "out.fil", "--overwrite")
    for options, notes in {
        (): 1,
        ("-c", tmp_path / "silent.yaml"): 1,
        ("-c", "band3"): 0,
        ("--preset", "paper"): 0,
    }.items():
        assert succeeds(*clean, *options).stderr.count("robust is for") == notes
    assert "will hold none" in succeeds(*clean, "--events", tmp_path / "events").stderr
    assert lines_of(tmp_path / "events") == []


def test_events_that_were_dropped_are_not_taken_for_a_quiet_sky(tmp_path):
    scribe, config, page = Scribe(tmp_path), tmp_path / "site.yaml", tmp_path / "page.html"
    config.write_text(f"stripe: {{record: {{directory: {tmp_path}}}}}")
    for skip in (0, 300, 0, 300):
        scribe.add(report_with((100, 0, 4, 0, 512, 1, 44)), skip=skip)
    scribe.books.close()

    def told(time_s):
        return succeeds("report", "-c", config, "--time", time_s).stdout.splitlines()[1]

    assert told(241.2) == "No event is listed there."
    assert "has a gap from 0.8 s to 240.8 s" in refusal("report", "-c", config, "--time", 100)
    (events,) = tmp_path.glob("*.events")
    header, *_, last = events.read_text().splitlines(keepends=True)
    events.write_text(header + last)
    assert told(241.2).startswith("Events of that time are missing")
    assert told(482.8) == "No event is listed there."
    succeeds("report", "-c", config, "-o", page)
    assert "At least 2 events are left out" in Page(page).text


def test_a_daemons_page_leads_with_what_needs_attention(tmp_path):
    scribe, config = Scribe(tmp_path), tmp_path / "site.yaml"
    config.write_text(f"stripe: {{record: {{directory: {tmp_path}}}}}")
    assert "nothing has been recorded yet" in refusal("report", "-c", config, "-o", tmp_path / "x")
    scribe.add(report_with((100, 10, 4, 0, 512, 1, 44)), source=HOSTILE)
    scribe.add(report_with(), source=HOSTILE, lost=True)
    scribe.add(report_with(bad=slice(300)), skip=500)
    scribe.add(report_with(), bypass=True)
    scribe.books.close()
    succeeds("report", "-c", config, "-o", tmp_path / "all.html")
    page = Page(tmp_path / "all.html")
    attention = page.text.partition("of samples replaced")[0]
    for notice in (
        "Blocks lost: 1,",
        "Bypass was on for 0.8 s",
        "59% at 2027-01-15 08:06:41",
        "S/N 44 at DM 10",
        "Nothing was recorded for 6.7 min",
        "bypass from false to true",
    ):
        assert notice in attention
    assert "are left out" not in attention
    assert (HOSTILE in page.text, len(page.pictures())) == (True, 3)

    succeeds("report", "-c", config, "--since", "2027-01-15T08:05", "-o", tmp_path / "late.html")
    late = Page(tmp_path / "late.html").text
    assert ("Bypass" in late, "Blocks lost" in late, "S/N 44" in late) == (True, False, False)
    assert "keeps no record" in refusal("report", "-c", "demo")
    assert invoke("report", "-c", config, "--since", "12").exit_code == 2
