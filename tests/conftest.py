import os
import secrets
from pathlib import Path

import pytest
from harness import Node, own_keys
from hypothesis import HealthCheck, settings

from ringrfi.daemon.filters.stripe_work import warm_up
from ringrfi.stripe.settings import PRESETS, StripeSettings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def shared_compiling(request):
    """Processes of a long run share the kernels out, or each would wait for the other's."""
    if "PYTEST_XDIST_WORKER" in os.environ and len(request.session.items) > 100:
        for preset in PRESETS:
            warm_up(StripeSettings(preset=preset), 128, ("uint8", "float32"))


@pytest.fixture
def data():
    """The folder of real telescope files, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real telescope files are not in ../shared/data")
    return folder


@pytest.fixture
def name():
    """A unique prefix for shared-memory objects, all of which are removed afterwards."""
    prefix = f"ringrfi-test-{secrets.token_hex(4)}"
    yield prefix
    for path in Path("/dev/shm").glob(f"{prefix}*"):
        path.unlink()


@pytest.fixture
def node(name, tmp_path):
    made = Node(name, tmp_path)
    yield made
    made.close()


@pytest.fixture
def keys(node):
    """System V keys of the test's own, whose segments are removed afterwards."""
    with own_keys() as made:
        yield made
        node.close()
