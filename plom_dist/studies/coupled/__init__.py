"""Coupled chains: one noise for all m, and estimates that lean on their neighbours."""
