"""Where the deployments of earlier releases find the flow.

This folder has no `__init__.py`, so it is only a portion of a namespace package. It merges with a
user's plain `flows/` folder, and yields to a package or a module of that name.
"""

from pdifmp_flows.prefect_flows import scheduled_sweep

__all__ = ["scheduled_sweep"]
