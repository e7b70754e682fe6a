"""Regressors on arrays, a file for each. It knows no table and no Model."""
