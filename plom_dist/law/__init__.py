"""A table's law: which columns are inputs, how those vary, and how the responses follow."""
