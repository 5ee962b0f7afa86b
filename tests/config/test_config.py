import pytest
from harness import succeeds

from ringrfi import SettingsError
from ringrfi.base.band import Axes
from ringrfi.base.shipped import shipped_directory
from ringrfi.config import load_config
from ringrfi.rings.header import size_bytes

TEXT = "# Señal\nstripe:\n  sample_time: 1e-3\n  beams: 010\n  filter: {kappa: 2.5, patch: off}\n"


def load(tmp_path, text):
    path = tmp_path / "site.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config(path)


@pytest.mark.parametrize(
    "path", sorted(shipped_directory("configs").iterdir()), ids=lambda p: p.stem
)
def test_every_shipped_config_loads_by_name(path):
    assert load_config(path.stem) == load_config(path)


@pytest.mark.parametrize(
    ("name", "first", "width"), [("band3", 500, -200), ("band4", 550, 200), ("band5", 1460, -200)]
)
def test_the_bands_have_production_geometry(name, first, width):
    config = load_config(name)
    assert (config.band.first_mhz, config.band.width_mhz) == (first, width)
    assert config.stripe.input_layout.block_shape == (40, 800, 4096)
    assert config.stripe.output_layout.capacity * config.stripe.block_s == pytest.approx(402.653184)
    assert size_bytes(config.stripe.output_layout) == pytest.approx(50.33e9, rel=1e-3)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_loads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    stripe = load(tmp_path, TEXT.replace("\n", newline).encode(encoding)).stripe
    assert (stripe.sample_time, stripe.beams) == (0.001, 10)
    assert (stripe.filter.kappa, stripe.filter.patch) == (2.5, False)


def test_a_section_with_every_key_commented_out_has_its_defaults(tmp_path):
    stripe = load(tmp_path, "stripe:\n  filter:\n  #  kappa: 1\n  input_ring:\n").stripe
    assert (stripe.filter.kappa, stripe.input_ring.name) == (4, "TELRing")


def test_a_comment_in_another_code_page_does_no_harm(tmp_path):
    assert load(tmp_path, "# 、電波\nstripe: {beams: 2}".encode("cp932")).stripe.beams == 2


def test_modest_anchors_and_merges_work(tmp_path):
    text = (
        "stripe:\n  input_ring: &ring {name: a, blocks: 5}\n  output_ring: {<<: *ring, name: b}\n"
    )
    assert dict(load(tmp_path, text).stripe.output_ring) == {"name": "b", "blocks": 5, "group": 1}


@pytest.mark.parametrize("mode", ["640", "0640", "'0640'", "0o640"])
def test_a_mode_is_octal_however_written(tmp_path, mode):
    assert load(tmp_path, f"permissions: {{mode: {mode}}}").permissions.mode == 0o640


@pytest.mark.parametrize(
    ("typed", "key"), [("dada", 0xDADA), ("1234", 0x1234), ("7e10", 0x7E10), ("0x00AB", 0xAB)]
)
def test_a_psrdada_key_is_hexadecimal_and_survives_a_check(tmp_path, typed, key):
    config = load(tmp_path, f"stripe: {{psrdada: {{input_key: 010, output_key: {typed}}}}}")
    again = load(tmp_path, succeeds("config", "check", tmp_path / "site.yaml").stdout)
    for stripe in (config.stripe, again.stripe):
        assert (stripe.psrdada.keys, stripe.output_ring.name) == ((16, key), f"psrdada-{key:x}")
        assert stripe.block_samples(Axes(4096, 256e-6, 1400, -0.1)) == 4096


DADA = "stripe: {psrdada: {input_key: dada, %s}}"
BOMB = "a: &a0 [x, x, x, x]\n" + "".join(
    f"b{i}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(30)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("strip: {}", "strip: unknown key; the nearest valid one is 'stripe'"),
        ("stripe: {filter: {Kapa: 1}}", "stripe.filter.Kapa: unknown key.*'kappa'"),
        ("filter: {}", "filter: unknown key; 'filter' belongs under 'stripe' or under 'volt'$"),
        ("filtr: {}", "filtr: unknown key; 'filter' belongs under 'stripe' or under 'volt'$"),
        ("stripe: {preset: paper}", "'preset' belongs under 'stripe.filter'$"),
        ("volt: {filter: {cores: [1]}}", "'cores' belongs under 'volt'$"),
        ("stripe: {permissions: {}}", "'permissions' belongs at the top level$"),
        ("stripe: {zzz: 1}", "stripe.zzz: unknown key; the nearest valid one is"),
        ("stripe: {input_ring: {block: 1}}", "stripe.input_ring.block: unknown key.*'blocks'"),
        ("stripe:\n  beams: 1\n  beams: 2", "stripe.beams: repeated on line 3"),
        ("stripe: {filter: {fill: nois}}", "stripe.filter.fill: .*nearest valid value is 'noise'"),
        ("stripe: {beams: 2.5}", "stripe.beams: should be a valid integer"),
        ("stripe: {beams: yes}", "stripe.beams: should be a valid integer"),
        ("stripe: {beams: }", "stripe.beams: .*got nothing"),
        ("stripe: {filter: {kappa: .nan}}", "stripe.filter.kappa: should be"),
        ("stripe: {cores: 3}", r"stripe.cores: should be a list in \[brackets\]"),
        ("stripe: {cores: [1, 1]}", "stripe.cores: lists a core twice"),
        ("stripe: {input_ring: {name: a/b}}", "stripe.input_ring.name: should be letters"),
        ("stripe: {input_ring: {name: FRBRing}}", "two rings have the name FRBRing"),
        (r'stripe: {record: {directory: "a\0"}}', "stripe.record.directory: .*NUL"),
        (r'stripe: {follow_mask: {path: "\ud800"}}', "stripe.follow_mask.path: .*surrogates"),
        (r'permissions: {group: "a\0"}', "permissions.group: .*NUL"),
        (DADA % "library: a", "stripe.psrdada.output_key: missing"),
        (DADA % "output_key: gada", "output_key: should be a hexadecimal key"),
        (DADA % "output_key: dadb", "keys should differ by 2 or more"),
        (DADA % "output_key: e, header: {nchan: 1}", "'nchan' should be a DADA key, in capitals"),
        (DADA % "output_key: e, header: {FREQ: 1400 MHz}", "FREQ should be one word"),
        (DADA % "output_key: e, override: {nbeam: 1}", "override: 'nbeam' should be a DADA key"),
        ("stripe: {spotlight: {}, psrdada: {input_key: a, output_key: e}}", "not both"),
        ("stripe: 4", "stripe: should be a section"),
        ("permissions: {mode: 999}", "permissions.mode: should be an octal mode"),
        ("version: 2\nnew_key: 1", "version: this ringrfi reads 1, got '2'"),
        ("stripe:\n\tbeams: 1", "line 2: not valid YAML"),
        ("a: *nowhere", "nothing before it is &nowhere"),
        ("a: &loop [*loop]", "nothing before it is &loop"),
        ("# nothing\n", "is empty"),
        ("- 1", "should be a section"),
        ("a: 1\n---\nb: 2", "more than one YAML document"),
        (b"\x7fELF\x02\x01\x01\0\0", "not a text file"),
        pytest.param("#" * 70000, "limit of 65,536 bytes", id="large"),
        pytest.param("[" * 30000, "limit of 16 levels", id="deep"),
        pytest.param(BOMB, "limit of 10,000 values", id="aliases"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, text, message):
    with pytest.raises(SettingsError, match=f"site.yaml.*{message}"):
        load(tmp_path, text)


def test_a_missing_config_suggests_a_name():
    with pytest.raises(SettingsError, match="the nearest is 'band3'"):
        load_config("bnd3")
    with pytest.raises(SettingsError, match=r"no config file missing\.yaml"):
        load_config("missing.yaml")
