"""Forecasts, risk margins, optimal power flow and baselines. Internal: import from `feederlab`."""
