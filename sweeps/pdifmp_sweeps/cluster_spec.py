"""The [cluster] table: which Dask cluster to start. Nothing is imported until a run starts it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pdifmp_sweeps.errors import Faults, SpecError, shown, suggestion
from pdifmp_sweeps.values import fold, plain_names, read_keys, read_value
from pdifmp_tasks.parameters import Parameter

# Importing a module runs its code, so a spec may name classes of these packages only.
PACKAGES = ("distributed", "dask_jobqueue", "dask_kubernetes", "dask_cloudprovider")
_SHORT_NAMES = {
    "LocalCluster": "distributed",
    **dict.fromkeys(
        [f"{queue}Cluster" for queue in ("SLURM", "PBS", "LSF", "SGE", "HTCondor", "Moab", "OAR")],
        "dask_jobqueue",
    ),
}

COUNT = Parameter("workers", "", None, "", bounds=(1, 100_000), integer=True)
_MINIMUM = Parameter("minimum", "", None, "", bounds=(0, 100_000), integer=True)
SECONDS = Parameter("wait", "", None, "", bounds=(1, 1e7))


@dataclass(frozen=True)
class ClusterSpec:
    module: str
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    workers: int | None = None
    adapt: tuple[int, int] | None = None  # the least and the most workers
    wait: float = 3600.0  # seconds without any worker after which the run gives up

    @property
    def is_queue(self) -> bool:
        return self.module.startswith("dask_jobqueue")


def read_cluster(table: Any) -> ClusterSpec:
    faults = Faults()
    keys = plain_names("class", "options", "workers", "adapt", "wait")
    given = read_keys(table, keys, faults, "cluster")
    found: dict[str, Any] = {}
    with faults.at("cluster.class"):
        found["module"], found["name"] = _read_class(given.get("class"))
    found["options"] = given.get("options", {})
    if not isinstance(found["options"], Mapping):
        faults.add("cluster.options: expected a table of the class's keyword arguments")
    for key, kind in (("workers", COUNT), ("wait", SECONDS)):
        if key in given:
            with faults.at(f"cluster.{key}"):
                found[key] = read_value(kind, given[key])
    if "adapt" in given:
        ends = read_keys(given["adapt"], plain_names("minimum", "maximum"), faults, "cluster.adapt")
        with faults.at("cluster.adapt"):
            if "maximum" not in ends or "workers" in given:
                raise SpecError("give either workers = N or adapt = { minimum = M, maximum = N }")
            least = int(read_value(_MINIMUM, ends.get("minimum", 0)))
            found["adapt"] = least, int(read_value(COUNT, ends["maximum"]))
            if least > found["adapt"][1]:
                raise SpecError("minimum is above maximum; swap them")
    faults.raise_any()
    return ClusterSpec(**found)


def _read_class(raw: Any) -> tuple[str, str]:
    if not isinstance(raw, str):
        raise SpecError('give the name of a Dask cluster class, such as "SLURMCluster"')
    module, _, name = raw.strip().replace("dask.distributed.", "distributed.").rpartition(".")
    if not module:
        for known, package in _SHORT_NAMES.items():
            if fold(name) in (fold(known), fold(known.removesuffix("Cluster"))):
                return package, known
        raise SpecError(f"{shown(raw)} is unknown; {suggestion(name, _SHORT_NAMES)}")
    parts = module.split(".")
    public = all(part.isidentifier() and not part.startswith("_") for part in parts)
    if parts[0] not in PACKAGES or not public or not name.endswith("Cluster"):
        raise SpecError(f"{shown(raw)} is not a cluster class of " + ", ".join(PACKAGES))
    return module, name
