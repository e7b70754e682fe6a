"""Statistics of some features for given values of others."""
