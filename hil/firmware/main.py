"""Runs at power-on."""

import json

from board import Board
from kit import Kit

with open("settings.json") as file:  # noqa: PTH123 - MicroPython has no pathlib
    settings = json.load(file)
Kit(Board(settings), settings).run()
