"""A controller outside this process: a program in any language, or a device that speaks MQTT."""
