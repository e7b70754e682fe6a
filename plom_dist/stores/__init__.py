"""Zarr stores: their formats, and how they survive a kill."""
