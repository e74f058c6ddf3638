import pytest
from files.samples import delimited, network_from


@pytest.fixture(scope="session")
def metro():
    return network_from()


@pytest.fixture
def save(tmp_path):
    """Write bytes, text or rows to a scratch file and return its path."""

    def write(content, name="table.csv"):
        content = delimited(content) if isinstance(content, list) else content
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def save_feed(save, tmp_path):
    def write(tables):
        for name, content in tables.items():
            save(content, f"feed/{name}.txt")
        return tmp_path / "feed"

    return write
