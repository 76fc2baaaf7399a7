"""The model, its simulation and its pricers: everything a worker runs.

The modules at this level, but for `pricing`, need NumPy at most, so the layers above plan, merge
and store a sweep without loading numba. `pricing` is the way in to the kernels.
"""
