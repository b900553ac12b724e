from macrovol.flows.service import schedules
from macrovol.flows.service.connection import connected
from macrovol.flows.service.deployments import download
from macrovol.flows.service.job import Options, unpack
from macrovol.studies import open_study
from support.vintages import write_monitor


def test_an_overdue_firing_follows_a_replaced_schedule(with_prefect, tmp_path):
    study, daily = open_study(write_monitor(tmp_path)), schedules.cron_schedule("0 6 * * *", "UTC")
    with connected() as client:
        schedules.schedule(client, study, Options(workers=1), daily)
        deployment = schedules.find_schedule(client, study.name)
        overdue = client.create_flow_run_from_deployment(deployment.id)
        schedules.schedule(client, study, Options(workers=2), daily)
        packed = download(client, client.read_flow_run(overdue.id).parameters["job"])
    assert unpack(packed, tmp_path / "unpacked")[1].workers == 2
