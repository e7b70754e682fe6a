"""Blocks as Dask arrays, and where they run."""
