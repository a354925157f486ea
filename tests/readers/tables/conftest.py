import pytest


@pytest.fixture
def csv(tmp_path):
    def csv(text, name="t.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return csv
