"""Real and emulated kits over MQTT. Internal: import from `feederlab`."""
