"""A kit file from what a kit was measured to do."""

from feederlab.fitting.csv_log import Hints
from feederlab.fitting.findings import Estimate, Fitted
from feederlab.fitting.fit import fit_log

__all__ = ["Estimate", "Fitted", "Hints", "fit_log"]
