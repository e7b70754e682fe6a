"""The release number, which stores record and workers are checked against."""

__version__ = "1.0.0"
