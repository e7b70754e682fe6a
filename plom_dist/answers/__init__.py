"""Answers with their errors: `predict`, `estimate`, `sensitivity` and `optimize`."""
