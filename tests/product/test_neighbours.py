"""The wheel beside a user's own flows, storage and sweeps. `make check-install` installs it too."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from prefect import get_client
from prefect.settings import PREFECT_API_URL, temporary_settings
from uv import find_uv_bin

from tests.helpers.support import REPOSITORY, Tracked, done_count, sweep

pytestmark = pytest.mark.services


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The wheel that is built from the sdist, unpacked. It shares the checkout's kernels."""
    dist, site = tmp_path_factory.mktemp("dist"), tmp_path_factory.mktemp("site")
    offline = ["--offline", "--no-build-isolation", "--python", sys.executable]
    build = [find_uv_bin(), "build", "--quiet", *offline, "--out-dir", dist, REPOSITORY]
    subprocess.run(build, check=True)
    shutil.unpack_archive(next(dist.glob("*.whl")), site, "zip")
    return site


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    """It is written early, since a scheduled run waits for a file that has just changed."""
    path = tmp_path_factory.mktemp("spec") / "spec.json"
    path.write_text(json.dumps(sweep(s0=[36, 40])))
    return path


@pytest.fixture
def prefect(spec, prefect_server):
    settings = temporary_settings({PREFECT_API_URL: prefect_server.api})
    with settings, get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def in_project(site, prefect):
    """Runs Python in the user's project, with the wheel before the checkout on its path."""
    shutil.copytree(Path(__file__).with_name("neighbour"), ".", dirs_exist_ok=True)

    def python(*arguments, **variables):
        variables |= {"PYTHONPATH": str(site), "PREFECT_API_URL": str(prefect.api_url)}
        with Tracked(*arguments, env=variables) as process:
            assert process.wait() == 0, process.output

    return python


def test_the_wheel_claims_no_common_name(site):
    others = [top for top in site.iterdir() if not top.name.startswith("pdifmp")]
    assert others == [site / "flows"]
    assert [path.name for path in others[0].glob("*.py")] == ["prefect_flows.py"]


def test_a_script_runs_a_tracked_sweep_beside_a_package_named_flows(in_project, prefect):
    Path("flows/__init__.py").touch()
    in_project("script.py")
    runs = [run for run in prefect.read_flow_runs() if run.name == "neighbour"]
    assert [run.state_name for run in runs] == ["Completed"]


def test_a_released_deployment_runs_beside_a_folder_named_flows(in_project, prefect, spec):
    """Prefect's engine is started as a worker of a process pool starts it."""
    deployment = prefect.create_deployment(
        prefect.create_flow_from_name("pdifmp-scheduled-sweep"),
        "nightly",
        entrypoint="flows.prefect_flows.scheduled_sweep",
        parameters={"spec": str(spec), "store": "nightly.zarr", "workers": 1},
    )
    run = prefect.create_flow_run_from_deployment(deployment)
    in_project("-m", "prefect.engine", PREFECT__FLOW_RUN_ID=str(run.id))
    assert prefect.read_flow_run(run.id).state_name == "Completed"
    assert done_count("nightly.zarr") == 2
