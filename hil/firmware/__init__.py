"""Reference firmware for an ESP32 kit, in MicroPython. Only `guard` also runs on CPython."""
