import pytest

from macrovol.sources.archive import Archive
from macrovol.sources.panel import build_panel
from macrovol.sources.settings import DataSettings
from support.publisher_server import publishing


@pytest.fixture
def publisher(monkeypatch):
    with publishing(monkeypatch) as server:
        yield server


@pytest.fixture
def archive(tmp_path):
    return Archive(tmp_path / "archive", offline=True)


@pytest.fixture
def online(tmp_path, publisher):
    """The same archive, downloading from the loopback publisher."""
    return Archive(tmp_path / "archive")


@pytest.fixture
def build(tmp_path, archive):
    """Build a panel, unstandardised unless asked, saving `frame` as its file."""

    def build(frame=None, as_of=None, **settings):
        if frame is not None:
            frame.to_csv(tmp_path / "panel.csv")
            settings["file"] = "panel.csv"
        settings = DataSettings(**{"standardize": False} | settings)
        return build_panel(settings, archive, base=tmp_path, as_of=as_of)

    return build
