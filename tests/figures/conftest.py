import pytest
from matplotlib import pyplot as plt

import pdifmp


@pytest.fixture(autouse=True)
def _closing_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def study_store(run, tmp_path_factory):
    """A small grid, then more paths and seeds for one cell, and one more S0 for one line."""
    store = tmp_path_factory.mktemp("study") / "study.zarr"
    grid = {"method": ["ls", "ls_pdifmp", "pde"], "s0": [36, 40, 44], "lambda0": [0.6, 3]}
    grid |= {"alpha": 0.02, "n_exercise": 8}
    once = {"paths": 2000, "seed": 1}
    refined = {"paths": [2000, 8000, 32000], "seed": [1, 2, 2**63 - 1]}
    for changes, simulation in (
        ({}, once),
        ({"method": ["ls_pdifmp"], "s0": [44], "lambda0": [3]}, refined),
        ({"method": ["pde"], "s0": [38], "lambda0": [0.6]}, once),
    ):
        run({"parameters": grid | changes, "simulation": simulation}, store)
    return store


@pytest.fixture
def study(study_store):
    return pdifmp.open(study_store)


@pytest.fixture(scope="session")
def styles(run, tmp_path_factory):
    parameters = {"method": ["ls", "pde"], "lambda0": 0, "s0": [36, 40]}
    parameters |= {"exercise": ["american", "bermudan"], "n_exercise": [4, 8, 16, 32]}
    spec = {"parameters": parameters, "simulation": {"paths": 4000}}
    return run(spec, tmp_path_factory.mktemp("styles") / "styles.zarr")
