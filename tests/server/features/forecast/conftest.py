import pytest

from h2swatch.features.forecast import service


@pytest.fixture(autouse=True)
def no_thread(monkeypatch):
    """The tests take each turn themselves."""
    monkeypatch.delattr(service, "workers")
