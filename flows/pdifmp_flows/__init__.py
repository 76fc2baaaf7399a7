"""Running a sweep: Dask clusters and dispatch, Prefect flows, and schedules."""

import os

# Prefect reads these when it is imported, and reports home without them.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
