"""The compiled part of the plant. Its functions are plain Python on tables, and `compiler` hands them to numba."""
