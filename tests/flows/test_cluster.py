"""Running clusters: what is checked before sampling, TLS, order of work, and failures."""

import dask.config
import pytest
from botocore import exceptions as boto
from distributed import Client, Security
from distributed.client import ClosedClientError

from macrovol.flows.cluster import fingerprint
from macrovol.flows.errors import StudyError
from macrovol.flows.execution.agenda import Agenda
from macrovol.flows.execution.executor import execute
from macrovol.flows.execution.retries import is_transient
from macrovol.models.protocol import NumericalError
from macrovol.storage.store import Store
from support.runs import VAR, plan_of, write_study
from support.services import DaskProcesses

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("with_prefect")]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A cluster that speaks TLS alone, set up as the docs say."""
    folder, keys = tmp_path_factory.mktemp("tls"), Security.temporary()
    (folder / "cert.pem").write_text(keys.tls_ca_file)
    (folder / "key.pem").write_text(keys.tls_client_key)
    environment = {"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(folder / "cert.pem")}
    for role in ("CLIENT", "SCHEDULER", "WORKER"):
        for part in ("CERT", "KEY"):
            path = folder / f"{part.lower()}.pem"
            environment[f"DASK_DISTRIBUTED__COMM__TLS__{role}__{part}"] = str(path)
    tls = dask.config.collect_env(environment)["distributed"]["comm"]["tls"]
    settings = {f"distributed.comm.tls.{key}": value for key, value in tls.items()}
    with DaskProcesses(folder, environment, "tls") as processes, dask.config.set(settings):
        processes.scheduler(), processes.worker()
        with Client(processes.address, set_as_default=False, timeout=120) as client:
            client.wait_for_workers(1)
            yield client


def run(cluster, plan, store):
    return execute(plan, Store(store), scheduler=cluster.scheduler.address)


def test_workers_need_no_input_files_and_one_failure_stops_no_other_run(cluster, tmp_path):
    def break_gaussian_runs(broken):
        from macrovol.models.hcsv.model import Hcsv

        right = Hcsv.right = getattr(Hcsv, "right", Hcsv.advance)

        def advance(model, rng, state, warmup):
            if not warmup and "outlier_scales" not in model.outputs:
                state["loadings"][:] = float("nan")
            return right(model, rng, state, warmup)

        Hcsv.advance = advance if broken else right

    sweep = '[sweep]\n"model.errors" = ["student-t", "gaussian"]\n'
    overrides = {"var.runs": ["all"], "var.shocks": ["common"]}
    plan = plan_of(write_study(tmp_path / "study", sweep + VAR), overrides)
    for path in (tmp_path / "study").iterdir():
        path.unlink()
    cluster.run(break_gaussian_runs, True)
    result = run(cluster, plan, tmp_path / "store")
    cluster.run(break_gaussian_runs, False)

    assert list(result.runs()["status"]) == ["complete", "failed", "complete", "failed"]
    broken, dependant, _ = result.failed
    assert 'sweep 41: the step "latent factors" broke down' in broken.error
    assert result.store.run(broken.id).attrs["error"] == broken.error
    assert broken.id in dependant.error
    var = result.store.run(result.outcomes[2].id)
    assert "which has not converged" in var.attrs["convergence"]["problems"][0]

    actions = [outcome.action for outcome in run(cluster, plan, tmp_path / "store").listed]
    assert actions == ["reused", "sampled", "reused", "sampled"]


def test_a_worker_with_other_code_is_refused_before_sampling(cluster, tmp_path):
    def claim(version):
        from importlib.metadata import version as true_version

        from macrovol.flows.cluster import fingerprint

        fingerprint.version = (lambda name: version) if version else true_version
        fingerprint.code_fingerprint.cache_clear()

    cluster.run(claim, "0.0.1")
    with pytest.raises(StudyError, match=r"The worker tls://.* has macrovol 0\.0\.1"):
        run(cluster, plan_of(write_study(tmp_path)), tmp_path / "store")
    cluster.run(claim, None)
    assert Store(tmp_path / "store").ids() == []
    with pytest.raises(StudyError, match="same version on every worker"):
        fingerprint.run_if_same_code("0.0.1", print)


def test_a_worker_that_sees_another_store_is_refused(cluster, tmp_path):
    with pytest.raises(StudyError, match=r"cannot use the store memory://.*does not see"):
        run(cluster, plan_of(write_study(tmp_path)), "memory://private")


def test_tls_needs_certificates(cluster, tmp_path):
    with (
        dask.config.set({"distributed.comm.tls.ca-file": None}),
        pytest.raises(StudyError, match="needs certificates"),
    ):
        run(cluster, plan_of(write_study(tmp_path)), tmp_path / "store")


def test_longest_chains_go_first_and_dependants_as_soon_as_they_can(tmp_path):
    sweep = '[sweep]\n"sampler.thin" = [2, 1, 9]\n'
    plan = plan_of(write_study(tmp_path, sweep + VAR), {"var.runs": ["thin=9"]})
    agenda = Agenda(list(plan.runs.values()))
    longest = agenda.runs[agenda.pop()]
    assert longest.label == "thin=9"
    agenda.release(longest.id, longest)
    assert [agenda.runs[agenda.pop()].stage for _ in range(3)] == ["var"] * 3
    assert [agenda.runs[agenda.pop()].label for _ in range(2)] == ["thin=2", "thin=1"]
    assert not agenda


def test_only_what_may_pass_is_retried():
    assert is_transient(ConnectionResetError())
    assert is_transient(TimeoutError())
    assert is_transient(ClosedClientError())
    assert is_transient(boto.EndpointConnectionError(endpoint_url=""))
    for error in (boto.ProfileNotFound(profile=""), boto.UnauthorizedSSOTokenError()):
        assert not is_transient(error)
    for error in (NumericalError(), StudyError(), PermissionError(), OSError(28, ""), KeyError()):
        assert not is_transient(error)
