"""Probabilistic Learning on Manifolds (Soize and Ghanem), on threads, Dask clusters and MPI."""
