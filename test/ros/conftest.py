import pytest

from support.domains import private_domain


@pytest.fixture
def wire(tmp_path):
    from support.wire import Wire

    with private_domain() as environment, Wire(tmp_path, environment) as wire:
        yield wire
