"""report.html: one file that works offline, built from a result folder's files alone."""

from feederlab.report.build import write_report

__all__ = ["write_report"]
