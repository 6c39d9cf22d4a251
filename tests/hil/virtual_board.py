"""Runs the firmware's main.py on the MicroPython interpreter, with models in place of an ESP32's pins.

The converter gives 90 % of the current that its PWM asks for, into a 13 V battery. Each change of that
current is printed. The sensor stops answering while a file named `unplugged` exists, and Wi-Fi is down
while there is one named `no-wifi`. What the firmware does with the watchdog and Wi-Fi goes to `board.log`.
"""

import _thread
import json
import os
import struct
import sys
import time

with open("settings.json") as file:  # noqa: PTH123
    SETTINGS = json.load(file)
LEVELS = {}
BOOT_MS = time.ticks_ms()


def log(*words):
    with open("board.log", "a") as file:  # noqa: PTH123
        file.write(" ".join(str(word) for word in words) + "\n")


def exists(name):
    return name in os.listdir()  # noqa: PTH208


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
        if exists("unplugged"):
            raise OSError(19)
        counts = {1: amps() * SETTINGS["shunt_ohm"] / 2.5e-6, 2: 13.0 / 1.25e-3}[register]
        return struct.pack(">h", round(counts))


class WDT:
    """As on older ESP32 builds, only the thread that made it can feed it."""

    def __init__(self, timeout):
        self.shown, self.thread = None, _thread.get_ident()
        log("watchdog", time.ticks_diff(time.ticks_ms(), BOOT_MS), LEVELS[SETTINGS["pins"]["enable"]])

    def feed(self):
        assert _thread.get_ident() == self.thread
        watts = round(13.0 * amps(), 1)
        if watts != self.shown:
            self.shown = watts
            sys.stdout.write(str(watts) + "\n")


class Machine:
    Pin, PWM, I2C, WDT = Pin, PWM, I2C, WDT


class Network:
    STA_IF, STAT_IDLE, STAT_CONNECTING, STAT_GOT_IP = 0, 1000, 1001, 1010

    class WLAN:
        """As on an ESP32: nothing works before `active`, and `connect` fails while one is under way."""

        PM_NONE = 0

        def __init__(self, interface):
            self.started = self.joining = False

        def active(self, on):
            self.started = on

        def config(self, pm):
            assert self.started

        def connect(self, ssid, key):
            log("join", ssid)
            if self.joining or not self.started:
                raise OSError("Wifi Internal Error")
            self.joining = True

        def isconnected(self):
            return self.joining and not exists("no-wifi")

        def status(self):
            if self.isconnected():
                return Network.STAT_GOT_IP
            return Network.STAT_CONNECTING if self.joining else Network.STAT_IDLE


class Time:
    """With no sleeps: an ESP32 ends each in a busy wait that holds the interpreter lock."""

    ticks_ms, ticks_diff = time.ticks_ms, time.ticks_diff


sys.modules["machine"], sys.modules["network"], sys.modules["utime"] = Machine, Network, Time
__import__("main")
