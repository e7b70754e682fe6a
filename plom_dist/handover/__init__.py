"""The law in forms that others can use: a Python file, a polynomial chaos, and a regressor."""
