"""Forecasts of sun and load, made from the past alone."""
