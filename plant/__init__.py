"""Physics of the DC feeder. Internal: import from `feederlab`."""
