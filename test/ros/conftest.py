import pytest


@pytest.fixture
def wire(tmp_path):
    from support.wire import Wire

    with Wire(tmp_path) as wire:
        yield wire
