"""The computations behind the accessor `ds.pdifmp`."""
