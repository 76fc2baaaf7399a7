import gc
import logging
import os
import shutil
import signal
import tempfile

import httpx
import pytest

from tests.helpers.support import Tracked, free_port, wait_for

# Before anything imports Prefect or botocore: no profile or account of the developer's, and no
# request to anywhere but the servers that the tests start.
_OTHERS = ("PREFECT_", "AWS_", "DASK_", "SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_", "SINFO_")
for _name in [name for name in os.environ if name.startswith(_OTHERS)]:
    del os.environ[_name]
_HOME = tempfile.mkdtemp(prefix="pdifmp-tests-")
os.environ.update(
    PREFECT_HOME=_HOME,
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    DO_NOT_TRACK="1",
    AWS_ACCESS_KEY_ID="test",
    AWS_SECRET_ACCESS_KEY="test",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    AWS_ENDPOINT_URL="http://127.0.0.1:1",
    NO_PROXY="127.0.0.1,localhost",
    MPLBACKEND="agg",
)

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def pytest_ignore_collect(collection_path, config):
    """Importing the servers' libraries would take a tenth of the quick loop."""
    if "not services" in config.option.markexpr and collection_path.match("test_*.py"):
        return "\npytestmark = pytest.mark.services\n" in collection_path.read_text() or None
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"client", "prefect_server", "service"} & set(item.fixturenames):
            item.add_marker("services")
    gc.freeze()  # or every collection would go through all that the tests import


def pytest_unconfigure():
    shutil.rmtree(_HOME, ignore_errors=True)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _with_the_usual_ctrl_c():
    """Importing dask_jobqueue replaces the handler, and a background shell ignores the signal."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def client():
    """Two worker processes, shared by the tests that do them no harm."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="session")
def run(client):
    """`pdifmp.run` on the shared workers, untracked."""
    import pdifmp

    def on_shared_workers(spec, store="out.zarr", **options):
        return pdifmp.run(spec, store, client=client, prefect=False, progress=False, **options)

    return on_shared_workers


@pytest.fixture(scope="session")
def demo_store(run, tmp_path_factory):
    """The demo's grid, with fewer paths."""
    import pdifmp

    store = tmp_path_factory.mktemp("demo") / "demo.zarr"
    run(pdifmp.load_spec("demo", {"paths": 8000}), store)
    return store


@pytest.fixture
def demo(demo_store):
    import pdifmp

    return pdifmp.open(demo_store)


@pytest.fixture
def invoke(monkeypatch, capsys):
    """The command line in this process, for commands that start no other: (status, out, err)."""
    from pdifmp.cli import main

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["pdifmp", *map(str, arguments)])
        handler, threshold = signal.getsignal(signal.SIGTERM), gc.get_threshold()
        with pytest.raises(SystemExit) as ended:
            main()
        signal.signal(signal.SIGTERM, handler)
        gc.set_threshold(*threshold)
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def service():
    """S3, with the bucket "prices"."""
    import boto3

    from tests.helpers.moto_service import Service

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    started = Service()
    started.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{started.port}")
        boto3.client("s3").create_bucket(Bucket="prices")
        yield started
    started.stop()


def answers(url):
    try:
        return httpx.get(url).status_code == 200
    except httpx.TransportError:
        return False


def start_prefect_server(folder):
    port = free_port()
    server = Tracked(
        *["-m", "prefect", "server", "start", "--host", "127.0.0.1", "--port", port, "--no-ui"],
        log=folder / "server.log",
    )
    server.api = f"http://127.0.0.1:{port}/api"
    return server


@pytest.fixture(scope="module")
def prefect_server(tmp_path_factory):
    with start_prefect_server(tmp_path_factory.mktemp("prefect")) as server:
        wait_for(lambda: answers(f"{server.api}/health"))
        yield server
