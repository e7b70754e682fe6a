"""Calibrating a Model to measurements."""
