"""Tables in and out, and the Zarr stores."""
