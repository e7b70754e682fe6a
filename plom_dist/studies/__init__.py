"""The distance d²(m), estimated for many m."""
