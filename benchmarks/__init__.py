"""Measurements of speed, memory and accuracy. The figures are in docs/."""
