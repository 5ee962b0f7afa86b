import pytest
from dada_site import Site, skip_without_psrdada


@pytest.fixture
def site(node):
    skip_without_psrdada()
    made = Site(node)
    yield made
    made.close()
