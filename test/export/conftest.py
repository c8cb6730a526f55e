import pytest


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    """Compiled runtimes."""
    return tmp_path_factory.mktemp("runtimes")
