import pytest
from store.bench import Bench


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path / "survey")
