"""The value of stored energy, given the sky and a grid that may fail."""
