"""PSRDADA rings as sites have them: their buffers' lengths, and headers that are wrong or alien."""

import re

import yaml
from dada_site import header_of, kill
from harness import eventually
from samples import dada_spectra, sigproc, sky


def delays(site):
    return [each for each in site.node.events() if each["event"] == "delay"]


def warnings(site):
    return " ".join(site.node.status()["warnings"])


def test_the_default_block_adds_no_delay_and_a_long_output_buffer_is_warned_of(site):
    site.make(site.input, 16 * 16384)
    site.make(site.output, 16 * 16384)
    node = site.configure()
    config = yaml.safe_load(node.path.read_text())
    del config["stripe"]["samples"]
    node.path.write_text(yaml.safe_dump(config))
    node.start()
    site.configure(samples=16384)  # for `clean`; about a second is 12,800
    path = dada_spectra(site.folder / "bytes", sky(1, 20000, channels=16), TSAMP=81.92)
    site.source(path)
    site.expect(site.sink("-s"), path)
    assert [(each["block_samples"], each["added_s"]) for each in delays(site)] == [(16384, 0)]
    assert warnings(site) == ""

    site.configure(samples=4096)
    path = dada_spectra(site.folder / "floats", sky(1, 5000, "f4", channels=16), TSAMP=250)
    site.source(path)
    site.expect(site.sink("-s"), path)
    assert delays(site)[-1]["added_s"] == 3 * 4096 * 250e-6
    site.says("up to 3.072 s (3 input buffers)")
    assert "should hold 4,096 (dada_db -b 65536)" in warnings(site)


def test_a_wrong_key_is_named_and_can_be_overridden(site):
    site.make(site.input, 4 * 64 * 100)
    site.make(site.output, 4 * 64 * 100)
    spectra, wrong = sky(4, 300), {"NBEAM": 1, "ORDER": None, "RESOLUTION": None}
    path = dada_spectra(site.folder / "in", spectra, 100, **wrong, CFREQ=1400.0, BANDWIDTH=128)
    daemon = site.configure({"header": {"NBEAM": "4", "TSAMP": "1e3"}}).start()
    site.source(path)
    site.expect(site.sink("-s"), path)
    site.says("NBEAM 1 is used, though stripe.psrdada.header has 4")
    site.says("BW -128, which is used, and BANDWIDTH 128, which Heimdall would use")
    assert not re.search("TSAMP|FREQ", warnings(site))
    daemon.terminate()
    daemon.wait()

    site.configure({"override": {"NBEAM": "4", "BW": "-64", "ORDER": "STF"}}).start()
    site.source(path)
    right = dada_spectra(site.folder / "right", spectra, 100, CFREQ=1400.0, BW=-64, BANDWIDTH=-64)
    site.expect(site.sink("-s"), right, 100)
    site.says("the header's NBEAM 1 is replaced by 4")
    assert "Heimdall" not in warnings(site)


def test_a_header_that_psrdada_could_not_read_goes_out_as_one_that_it_can(site):
    site.make(site.input, 6400)
    site.make(site.output, 6400)
    site.configure().start()
    raw = (path := site.scan(0)).read_bytes()
    odd = raw[:4096].replace(b"NCHAN", b"nchan").replace(b"\r\nTSAMP", b" \rTSAMP")
    (site.folder / "odd").write_bytes(odd + raw[4096:])
    site.source(site.folder / "odd")
    site.expect(sink := site.sink("-s"), path)
    assert b"\nTSAMP 1000" in next(sink.folder.iterdir()).read_bytes()
    site.says("not in capitals (nchan)")
    site.says("end in a bare CR")


def test_lag_is_what_waits_in_the_input_ring(site):
    site.make(site.input, 64 * 200, 6)
    site.make(site.output, 64 * 100, 2)
    node = site.configure()
    node.start()
    site.source(path := site.scan(0, 150))
    site.says("waiting for a writer to attach")  # both output buffers are now full
    assert node.wait_status(blocks_out=2)["lag_blocks"] == 0
    later = site.scan(2, 1048)
    assert site.source(later).wait(20) == 0
    eventually(lambda: node.status()["lag_blocks"] == 10, 10)
    for each in (path, later):
        site.expect(site.sink("-s"), each)
    assert site.says("waiting for a writer to attach")["lag_blocks"] == 0


def test_an_observation_that_cannot_be_read_can_pass_through(site):
    site.make(site.input, 6400)
    site.make(site.output, 4000)
    daemon = site.configure({"pass_unreadable": True}).start()
    path = dada_spectra(site.folder / "voltages", sky(1, 1500), NDIM=2, NBIT=32)
    raw = path.read_bytes()
    site.source(path)
    site.says("passed through unfiltered: ")
    site.says("the ring is full")
    kill(daemon)
    site.node.start()
    assert site.saved(site.sink("-s")) == (header_of(raw), raw[4096:])
    site.source(good := site.scan(1))
    site.expect(site.sink("-s"), good)
    assert site.node.status()["blocks_lost"] == 0

    site.source(path)
    site.says("the ring is full", "waiting")
    site.make(site.output, 9600)
    rest = header_of(raw) | {"OBS_OFFSET": "16000"}, raw[4096 + 16000 :]
    assert site.saved(site.sink("-s")) == rest
    assert site.says("up to 4 unfiltered buffers were lost")["blocks_lost"] == 4

    alien = sigproc(site.folder / "alien", b"", nchans=64, tsamp=1e-3).read_bytes()
    ring = site.watch(site.output, "header")
    site.write(alien, b"samples")
    site.says("has a SIGPROC header")
    eventually(lambda: ring.buffer(1).tobytes() == alien.ljust(4096, b"\0"), 10)
