"""The class and the arguments of a cluster that we start: on loopback, and closed to others."""

import importlib
from typing import Any

import dask.config
from distributed import Security
from distributed.deploy.cluster import Cluster

from pdifmp_flows.companion import LOOPBACK
from pdifmp_sweeps.cluster_spec import ClusterSpec

ANY_PORT = f"{LOOPBACK}:0"
# Given an address for theirs, workers serve a dashboard wherever bokeh is installed.
ON_LOOPBACK = {"host": LOOPBACK, "dashboard_address": ANY_PORT}


def cluster_class(spec: ClusterSpec) -> Any:
    try:
        found = getattr(importlib.import_module(spec.module), spec.name, None)
    except ImportError:
        package = spec.module.split(".")[0].replace("_", "-")
        raise LookupError(
            f"cluster.class: cannot import {spec.module}; install {package}"
        ) from None
    if not (isinstance(found, type) and issubclass(found, Cluster)):
        raise LookupError(f"cluster.class: {spec.module} has no Dask cluster class {spec.name}")
    return found


def options_for(spec: ClusterSpec, watched: bool = False) -> dict[str, Any]:
    """The user's options, with every listener on loopback and closed to others, unless they or
    their site say otherwise.
    """
    options = dict(spec.options)
    if spec.is_queue:
        return _queue_options(options, site_settings(spec), watched)
    if spec.name == "LocalCluster":
        where = ON_LOOPBACK | ({"host": None} if "interface" in options else {})
        return where | with_security(options)
    return options


def site_settings(spec: ClusterSpec) -> dict[str, Any]:
    """This queue's section of jobqueue.yaml. dask-jobqueue ignores it for any argument given."""
    section = spec.options.get("config_name") or cluster_class(spec).job_cls.config_name
    return dict(dask.config.get(f"jobqueue.{section}", {}))


def _queue_options(options: dict[str, Any], site: dict[str, Any], watched: bool) -> dict[str, Any]:
    scheduler = {**(site.get("scheduler-options") or {}), **options.get("scheduler_options", {})}
    arguments = list(options.get("worker_extra_args", site.get("worker-extra-args") or []))
    if "dashboard_address" not in scheduler:
        scheduler = {"dashboard_address": ANY_PORT, "dashboard": watched} | scheduler
        arguments = ["--dashboard-address", ANY_PORT, "--no-dashboard", *arguments]
    if not ({"interface", "host"} & {*options, *scheduler} or site.get("interface")):
        scheduler["host"] = LOOPBACK
        if not any(argument.startswith(("--host", "--interface")) for argument in arguments):
            arguments = ["--host", LOOPBACK, *arguments]
    if not {"security", "protocol"} & scheduler.keys():
        options = with_security(options)
    return options | {"scheduler_options": scheduler, "worker_extra_args": arguments}


def with_security(options: dict[str, Any]) -> dict[str, Any]:
    """Without TLS, a scheduler or a worker runs any code that any local user sends it."""
    if options.get("security") is False:
        return {name: value for name, value in options.items() if name != "security"}
    if "security" in options or not str(options.get("protocol", "tls")).startswith("tls"):
        return options
    configured = Security()
    return options | {"security": configured if configured.require_encryption else True}
