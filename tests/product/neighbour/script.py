"""A user's script, for a project whose own modules are called flows, storage and sweeps."""

import flows.daily

import pdifmp

spec = {"name": "neighbour", "parameters": {"s0": [36, 40]}, "simulation": {"paths": 2000}}
assert (pdifmp.run(spec, "out.zarr", workers=1).status == 1).all()

import storage  # noqa: E402
import sweeps  # noqa: E402

assert flows.daily.OWNER == storage.OWNER == sweeps.OWNER == "the user"
