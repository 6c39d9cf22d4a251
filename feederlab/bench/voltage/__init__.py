"""Voltage coupling: the simulated bus voltage is imposed on a kit, which answers by its own law."""
