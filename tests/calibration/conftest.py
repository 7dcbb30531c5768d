import pytest


@pytest.fixture
def csv(tmp_path):
    """Write a file whose lines are separated by |."""

    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n")
        return tmp_path / name

    return write
