"""Judging a run from its plans and the plant's measurements."""
