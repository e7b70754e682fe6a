"""The paper's mathematics on NumPy arrays. Knows no Dask, file or terminal."""
