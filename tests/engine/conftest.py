import pytest

from tests.engine import toys


@pytest.fixture
def con(monkeypatch):
    with toys.connected(monkeypatch) as connection:
        yield connection
