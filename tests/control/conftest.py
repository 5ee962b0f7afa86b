import pytest
import yaml
from harness import SMALL, succeeds


@pytest.fixture
def configs(name, tmp_path, monkeypatch):
    """Writes configs for detached daemons, and stops whatever they started."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    written = {}

    def write(label, daemons=("stripe",), **changes):
        values = {}
        for daemon in daemons:
            rings = {
                key: {"name": f"{name}-{label}-{daemon}-{key}"}
                for key in ("input_ring", "output_ring")
            }
            values[daemon] = SMALL[daemon] | rings | changes
        path = tmp_path / f"{label}.yaml"
        written[path] = yaml.safe_dump(values)
        path.write_text(written[path])
        return path

    yield write
    for path, text in written.items():
        path.write_text(text)
        succeeds("stop", "-c", path, "--no-systemd")
