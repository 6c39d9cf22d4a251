"""Runs the firmware's main.py on the MicroPython interpreter, with models in place of an ESP32's pins.

The converter gives 90 % of the current that its PWM asks for, into a 13 V battery. Each change of that
current is printed. The sensor stops answering while a file named `unplugged` exists.
"""

import json
import os
import struct
import sys

with open("settings.json") as file:  # noqa: PTH123
    SETTINGS = json.load(file)
LEVELS = {}


def amps():
    pins = SETTINGS["pins"]
    sign = 1 if LEVELS[pins["discharge"]] else -1
    return LEVELS[pins["enable"]] * sign * 0.9 * LEVELS["duty"] / 65535 * SETTINGS["full_scale_a"]


class Pin:
    OUT = 1

    def __init__(self, number, mode=None, value=0):
        self.number = number
        LEVELS[number] = value

    def value(self, level=None):
        if level is not None:
            LEVELS[self.number] = level
        return LEVELS[self.number]


class PWM:
    def __init__(self, pin, freq, duty_u16):
        self.duty_u16(duty_u16)

    def duty_u16(self, duty):
        assert 0 <= duty <= 65535
        LEVELS["duty"] = duty


class I2C:
    def __init__(self, bus, scl, sda):
        pass

    def readfrom_mem(self, address, register, size):
        if "unplugged" in os.listdir():  # noqa: PTH208
            raise OSError(19)
        counts = {1: amps() * SETTINGS["shunt_ohm"] / 2.5e-6, 2: 13.0 / 1.25e-3}[register]
        return struct.pack(">h", round(counts))


class WDT:
    def __init__(self, timeout):
        self.shown = None

    def feed(self):
        watts = round(13.0 * amps(), 1)
        if watts != self.shown:
            self.shown = watts
            sys.stdout.write(str(watts) + "\n")


class Machine:
    Pin, PWM, I2C, WDT = Pin, PWM, I2C, WDT


class Network:
    STA_IF = 0

    class WLAN:
        def __init__(self, interface):
            pass

        def isconnected(self):
            return True


sys.modules["machine"], sys.modules["network"] = Machine, Network
__import__("main")
