"""The figures of `ds.pdifmp`, one kind to a module. `axes.py` and `slices.py` serve them all."""
