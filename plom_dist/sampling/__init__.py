"""Learned samples: lazy, written out, and compared with the data."""
