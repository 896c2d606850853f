import tarfile

import pytest


@pytest.fixture
def unpack(tmp_path, monkeypatch):
    """Unpacks an archive, and goes to its files."""

    def call(archive):
        with tarfile.open(archive) as tar:
            tar.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.4 brought it
            tar.extractall(tmp_path)
        monkeypatch.chdir(tmp_path)

    return call
