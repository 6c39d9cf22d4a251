"""A scenario's households behind MQTT: what joins `hil` to the simulation."""
