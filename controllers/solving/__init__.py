"""Compiled programs, which are no part of a controller's state."""
