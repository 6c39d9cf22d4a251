"""What a report and the live page share: their style, the figures at the top, and the feeder's diagram."""

from importlib import resources


def shared_style() -> str:
    return _text("style.css")


def shared_script() -> str:
    """A page's own script goes after it."""
    return _text("placing.js") + _text("diagram.js")


def _text(name: str) -> str:
    return (resources.files(__name__) / name).read_text("utf-8")
