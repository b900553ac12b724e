"""The compose file's own commands, settings and health checks, run as local processes."""

import contextlib
import itertools
import json
import os
import re
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import httpx
import psutil
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from macrovol.flows.execution.loopback import free_port
from macrovol.flows.service.summary import description
from macrovol.storage.store import Store
from support.ports import admission, listening, reply, with_key
from support.runs import assert_same_draws, plan_of, sample_in_process, write_study
from support.services import macrovol, wait_for
from support.vintages import archive_with, write_monitor

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
SECRETS = {"PREFECT_API_AUTH_STRING": "admin:only-for-this-test", "POSTGRES_PASSWORD": "unused"}
SECRETS["MACROVOL_BROWSE_TOKEN"] = "only-for-this-test"
LINUX = {"sys_platform": "linux"}
BIN = Path(sys.executable).parent


def test_the_compose_file_passes_its_schema():
    command = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*command, ROOT / "docker-compose.yml"], check=True)


def test_nothing_is_exposed_and_no_password_has_a_default():
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert published == {"prefect": ["127.0.0.1:4200:4200"], "browse": ["127.0.0.1:4300:4300"]}
    for service in SERVICES.values():
        assert "healthcheck" in service
        for name, value in service.get("environment", {}).items():
            if re.search("PASSWORD|TOKEN|AUTH|CONNECTION", name):
                assert re.search(r"\$\{\w+:\?", value)
    assert re.search(r"^USER 1000$", (ROOT / "deploy/Dockerfile").read_text(), re.MULTILINE)
    cluster, _ = yaml.safe_load_all((ROOT / "deploy/kubernetes/cluster.yaml").read_text())
    assert cluster["spec"]["scheduler"]["service"]["type"] == "ClusterIP"


def test_the_web_page_can_neither_write_nor_reach_what_starts_work():
    browse, *others = sorted(SERVICES.values(), key=lambda each: each is not SERVICES["browse"])
    assert browse["volumes"] == ["data:/data:ro"]
    assert not any(set(browse["networks"]) & set(each["networks"]) for each in others)
    assert "PREFECT" not in str(browse["environment"])


def test_a_summary_links_only_to_the_store_that_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.setenv("MACROVOL_STORE", str(tmp_path))
    assert "](" not in description(Store(tmp_path), "demo")
    monkeypatch.setenv("MACROVOL_BROWSE_URL", "https://results.test/")
    assert description(Store(tmp_path), "demo").endswith("](https://results.test/studies/demo)")
    assert "](" not in description(Store(tmp_path / "other"), "demo")


def test_the_image_is_built_once_and_never_pulled():
    ours = [service for service in SERVICES.values() if service["image"] == "macrovol"]
    assert sum("build" in service for service in ours) == 1
    assert {service["pull_policy"] for service in ours} == {"never"}


def test_the_images_pins_satisfy_the_project():
    lines = (ROOT / "deploy/requirements.txt").read_text().splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    pins = {canonicalize_name(name): version for name, version in pairs}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for need in map(Requirement, project["dependencies"] + project["optional-dependencies"]["s3"]):
        if not need.marker or need.marker.evaluate(LINUX):
            assert pins[canonicalize_name(need.name)] in need.specifier


class Stack(contextlib.ExitStack):
    """Hosts become loopback, ports become free ones, and the volume becomes a folder."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.dask = folder, []
        self.ports = {port: str(free_port()) for port in ("4200", "4300", "8080", "8786", "8787")}

    def local(self, text):
        text = re.sub(r"\$\{(\w+):[?-]([^}]*)\}", lambda m: SECRETS.get(m[1], m[2]), text)
        text = re.sub(r"0\.0\.0\.0|(?<=//)(prefect|scheduler)(?=:\d)", "127.0.0.1", text)
        text = re.sub(r"\b\d{4}\b", lambda m: self.ports.get(m[0], m[0]), text)
        return re.sub(r"(^| )(/data|(?=/keys))", rf"\g<1>{self.folder}", text)

    def start(self, name):
        self.ports["8790"] = str(free_port())
        service = SERVICES[name]
        settings = {key: self.local(value) for key, value in service.get("environment", {}).items()}
        settings.pop("MACROVOL_CACHE", None)  # the tests' compiled kernels will do
        database, url = "PREFECT_API_DATABASE_CONNECTION_URL", os.getenv("MACROVOL_TEST_POSTGRES")
        if settings.pop(database, None) and url:  # or else SQLite
            settings[database] = url
        settings["PATH"] = f"{BIN}{os.pathsep}{os.environ['PATH']}"
        command = [self.local(word) for word in service["command"]]
        command += ["--host", "127.0.0.1"] * (name == "worker")
        log = self.enter_context((self.folder / f"{name}.log").open("ab"))
        process = psutil.Popen(
            command, env=os.environ | settings, cwd=self.folder, stdout=log, stderr=log
        )
        self.callback(self.stop, process)
        if name in ("scheduler", "worker"):
            self.dask.append(process)
        url = self.local(service["healthcheck"]["test"][-1])
        return lambda: wait_for(lambda: self.is_healthy(process, url), f"{name}'s health")

    @staticmethod
    def is_healthy(process, url):
        assert process.poll() is None
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(url).is_success

    @staticmethod
    def stop(process):
        for member in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack")) as stack, pytest.MonkeyPatch.context() as patch:
        for names in (["prefect", "scheduler", "browse"], ["runner", "worker", "worker"]):
            for wait in [stack.start(name) for name in names]:
                wait()
        for name in ("PREFECT_API_URL", "PREFECT_API_AUTH_STRING"):
            patch.setenv(name, stack.local(SERVICES["runner"]["environment"][name]))
        yield stack


def status(job):
    return json.loads(macrovol("status", job, "--json").stdout)[0]


def flow_runs(**filters):
    """Straight from the server. Polling with the command would take a core from the job."""
    url, auth = os.environ["PREFECT_API_URL"], tuple(SECRETS["PREFECT_API_AUTH_STRING"].split(":"))
    return httpx.post(f"{url}/flow_runs/filter", json=filters, auth=auth, timeout=60).json()


def ended(job):
    def is_over():
        time.sleep(0.5)
        return any(run["end_time"] for run in flow_runs() if run["id"].endswith(job))

    wait_for(is_over, "the job's end")
    return wait_for(lambda: (found := status(job))["finished"] and found, "the job's status")


@pytest.mark.slow
def test_the_server_wants_its_password(stack):
    wrong = os.environ | {"PREFECT_API_AUTH_STRING": "admin:wrong"}
    assert "answers 401" in macrovol("status", status=2, env=wrong).stderr


@pytest.mark.slow
def test_dasks_ports_want_the_key(stack):
    def of_dask():
        found = {address for each in stack.dask for address in listening(each)}
        return [each for each in found if not reply(each).startswith(b"HTTP")]

    # Those of the scheduler, and of two nannies and their workers.
    ports = wait_for(lambda: len(found := of_dask()) >= 5 and found, "Dask's ports")
    assert len(ports) == 5
    assert not any(map(admission, ports))
    assert all(reply(each, with_key(stack.folder / "keys/dask.pem")) for each in ports)


@pytest.mark.slow
def test_submit_follow_cancel_and_query(stack, tmp_path):
    study, store = write_study(tmp_path / "laptop"), Store(stack.folder / "results")
    study.with_name("growth.csv").rename(tmp_path / "growth.csv")
    study.write_text(study.read_text().replace("growth.csv", "../growth.csv"))
    (plan,) = plan_of(study, {"sampler.thin": 10, "sampler.draws": 10**6}).runs.values()

    options = ["--set", "sampler.thin=10", "--set", "sampler.checkpoint_seconds=1000"]
    job = macrovol("submit", study, *options, "--set", "sampler.draws=20000").stdout.strip()
    wait_for(lambda: plan.id in store.ids(), "the run")
    (row,) = wait_for(lambda: [r for r in status(job)["runs"] if r["percent"]], "progress")
    assert (row["id"], row["run"], row["state"]) == (plan.id, "baseline", "sampling")
    macrovol("cancel", "small")
    assert ended(job)["state"] == "Cancelled"
    for chain in (0, 1):
        (sweeps,) = wait_for(store.checkpoints(plan.id, chain).sweeps, "a checkpoint")
        assert 0 < sweeps < 200_000

    (plan,) = plan_of(study).runs.values()
    job = macrovol("submit", study).stdout.strip()
    (tmp_path / "growth.csv").unlink()
    found = ended(job)
    assert (found["state"], found["runs"][0]["state"]) == ("Completed", "NOT CONVERGED")
    assert "1 sampled" in macrovol("status", job).stdout
    assert_same_draws(store["small"], sample_in_process(Store(tmp_path / "here"), plan))
    assert "goods" in macrovol("query", "small", "variance", "--store", store.url).stdout

    url, auth = os.environ["PREFECT_API_URL"], tuple(SECRETS["PREFECT_API_AUTH_STRING"].split(":"))
    artifacts = httpx.post(f"{url}/artifacts/filter", json={}, auth=auth, timeout=60).text
    link = re.search(r"\[Results and report\]\((.*?)\)", artifacts)[1]
    assert httpx.get(link).status_code == 401
    assert "NOT CONVERGED" in httpx.get(link, auth=("", SECRETS["MACROVOL_BROWSE_TOKEN"])).text


@pytest.mark.slow
def test_a_schedule_fires_and_publishes_and_firings_do_not_overlap(stack, tmp_path):
    archive_with(stack.folder / "archive", "2020-03")
    every_two_seconds = "* * * * * */2"
    macrovol("schedule", write_monitor(tmp_path), "--offline", "--cron", every_two_seconds)
    latest = stack.folder / "results/studies/monitor/latest.json"
    wait_for(latest.exists, "the schedule to publish")
    assert "paused" in macrovol("schedule", "monitor", "--pause").stdout
    assert Store(stack.folder / "results")["monitor@latest"].attrs["vintage"] == "2020-03"

    firings = flow_runs(flows={"name": {"any_": ["macrovol-refresh"]}})
    ran = sorted((f["start_time"], f["end_time"] or "9") for f in firings if f["run_count"])
    assert ran
    assert all(earlier[1] <= later[0] for earlier, later in itertools.pairwise(ran))
    assert any(f["state_type"] == "CANCELLED" and not f["run_count"] for f in firings)
    assert (stack.folder / "prefect/concurrency_leases/expirations.json").exists()

    assert "active" in macrovol("schedule", "monitor", "--resume").stdout
    assert "monitor" not in macrovol("schedule", "monitor", "--remove").stdout
    assert "Nothing is scheduled" in macrovol("schedule", "monitor", "--pause", status=2).stderr
