"""Judges learned rows on rows that were held out, and chooses how to learn by that."""
