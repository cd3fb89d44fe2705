"""Reverse-mode autodiff over the array API, for NumPy and CuPy."""
