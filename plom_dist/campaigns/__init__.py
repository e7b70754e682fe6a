"""Choosing runs, running a simulator on them, and the loop of both."""
