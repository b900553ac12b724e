import pytest
from pydantic import ValidationError

from macrovol.sources.errors import DataError
from support.panel_files import levels

BLOCK = {"source": "private", "names": ["z"], "optional": True}


def test_an_optional_block_is_used_only_once_its_source_is_there(build, archive, tmp_path):
    panel = build(levels(), series=[BLOCK])
    assert "z" not in panel["series"]
    assert 'optional series "z"' in panel.attrs["notes"][0]
    assert "z" not in build(levels(), series=[BLOCK], exclude=["z"])["series"]

    folder = tmp_path / "archive" / "private" / "2022-04"
    folder.mkdir(parents=True)
    levels(["z"], seed=1).to_csv(folder / "z.csv")
    assert "z" in build(levels(), series=[BLOCK])["series"]
    assert "z" not in build(levels(), series=[BLOCK], as_of="2021-01")["series"]
    with pytest.raises(DataError, match='no series "w"'):
        build(levels(), series=[BLOCK | {"names": ["w"]}])


def test_refusals(build):
    with pytest.raises(DataError, match="The panel has no series"):
        build(series=[BLOCK])
    with pytest.raises(ValidationError, match="an optional block needs a source"):
        build(levels(), series=[{"names": ["A"], "optional": True}])
