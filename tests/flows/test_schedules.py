import base64
import json
import tomllib

import pytest
from prefect.flows import load_flow_from_entrypoint

from macrovol.flows.service import schedules
from macrovol.flows.service.connection import connected
from macrovol.flows.service.deployments import download
from macrovol.flows.service.job import Options, unpack
from macrovol.studies import open_study
from support.panel_files import zipped
from support.vintages import MONITOR, write_monitor

pytestmark = pytest.mark.slow


def test_an_overdue_firing_follows_a_replaced_schedule(with_prefect, tmp_path):
    study, daily = open_study(write_monitor(tmp_path)), schedules.cron_schedule("0 6 * * *", "UTC")
    with connected() as client:
        schedules.schedule(client, study, Options(workers=1), daily)
        deployment = schedules.find_schedule(client, study.name)
        overdue = client.create_flow_run_from_deployment(deployment.id)
        schedules.schedule(client, study, Options(workers=2), daily)
        packed = download(client, client.read_flow_run(overdue.id).parameters["job"])
    assert unpack(packed, tmp_path / "unpacked")[1].workers == 2


def test_a_schedule_of_release_0_2_0_finds_its_flow_and_its_job(tmp_path):
    """A server holds the entry point as text, and the job as a zip with these keys."""
    for name in ("refresh", "submission"):
        flow = load_flow_from_entrypoint(f"macrovol.flows.service.entrypoints.{name}")
        assert (flow.name, list(flow.parameters.properties)) == (
            f"macrovol-{name}",
            ["study", "job"],
        )
    options = dict.fromkeys(["store", "data", "vintage", "scheduler", "workers", "webhook"])
    options |= {"offline": True, "baseline": False}
    job = {"format_version": 1, "document": tomllib.loads(MONITOR), "options": options}
    study, chosen = unpack(base64.b64encode(zipped({"job.json": json.dumps(job)})), tmp_path)
    assert (study.name, chosen.offline) == ("monitor", True)
