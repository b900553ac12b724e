import os
from pathlib import Path

import pytest


def folder_from(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set: this test needs publishers' files that we cannot ship")
    return Path(os.environ[variable])


@pytest.fixture(scope="session")
def real_data():
    """An archive of real vintages, laid out as SOURCE/VINTAGE/files."""
    return folder_from("MACROVOL_TEST_DATA")


@pytest.fixture(scope="session")
def real_formats():
    """Real files in publishers' other layouts, and reference outputs."""
    return folder_from("MACROVOL_TEST_FORMATS")
