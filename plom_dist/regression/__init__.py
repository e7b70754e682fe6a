"""Trends of some columns in others, on arrays. It knows no Model."""
