import functools

import pytest

from tests.capture.recordings import traced


@pytest.fixture(scope="session")
def trace_of(tmp_path_factory):
    """A model's small scan, made once: its file, its pages and its transfers."""

    @functools.cache
    def make(model):
        path = tmp_path_factory.mktemp("trace") / f"{model}.pcapng"
        return path, *traced(path, model)

    return make


@pytest.fixture
def saved(tmp_path):
    def save(data, name="recording"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save
