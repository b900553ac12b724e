import uuid

import pytest

from macrovol.storage.files import Folder


@pytest.mark.parametrize("local", [True, False])
def test_a_folders_name_is_no_pattern(tmp_path, local):
    root = Folder.at(tmp_path if local else f"memory://{uuid.uuid4().hex}")
    for name in ("results[1]", "results1"):
        root.write(f"{name}/run/file", b"")
    (root / "results[1]/run").remove_all()
    assert root.read("results[1]/run/file") is None
    assert root.read("results1/run/file") == b""
