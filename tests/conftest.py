import os
import time
from pathlib import Path

import pytest

from macrovol.flows.execution.loopback import free_port
from macrovol.flows.execution.prefect_server import (
    NO_TELEMETRY,
    new_password,
    pointed_at,
    start_server,
)
from macrovol.sources.downloads.addresses import ADDRESSES


def pytest_collection_modifyitems(items):
    """The samplers' tests come first, so that no two workers compile the same model, and so that
    CI's deadline spares them."""
    items.sort(key=lambda item: [not item.path.stem.endswith(x) for x in ("_geweke", "_moves")])


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """CI has a time limit, and machines differ threefold. Only a slow test can be left out."""
    deadline = float(os.environ.get("MACROVOL_TEST_DEADLINE", "inf"))
    if item.get_closest_marker("slow") and time.time() > deadline:
        pytest.skip("MACROVOL_TEST_DEADLINE has passed: make test-slow runs this")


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


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """No test sends telemetry, downloads, or sees the user's server, store, proxy or settings."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("STORE", "DATA", "SCHEDULER", "WEBHOOK", "BROWSE_TOKEN", "BROWSE_URL"):
            patch.delenv(f"MACROVOL_{name}", raising=False)
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_"))]:
            patch.delenv(name)
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            patch.delenv(name)
        settings = {
            "PREFECT_HOME": str(home / "prefect"),
            "MACROVOL_HOME": str(home / "macrovol"),
            "AWS_EC2_METADATA_DISABLED": "true",
            "OMP_NUM_THREADS": "1",
        }
        nowhere = f"http://127.0.0.1:{free_port()}"
        settings |= {f"MACROVOL_URL_{key}": nowhere for key in ADDRESSES}
        for name, value in (NO_TELEMETRY | settings).items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="session")
def prefect_api(isolated, tmp_path_factory):
    """The variables that send a command's flows to one shared server, which saves its start."""
    password = new_password()
    with start_server(tmp_path_factory.mktemp("prefect"), free_port(), password, False) as wait:
        yield {"PREFECT_API_URL": wait(), "PREFECT_API_AUTH_STRING": password}


@pytest.fixture
def with_prefect(prefect_api, monkeypatch):
    """Flows of this process, and of the commands that it starts, report to the shared server."""
    for name, value in prefect_api.items():
        monkeypatch.setenv(name, value)
    with pointed_at(*prefect_api.values()):
        yield
