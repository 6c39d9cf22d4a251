"""What a report and the live page share: their style, the figures at the top, and the feeder's diagram."""

from importlib import resources


def asset(name: str) -> str:
    """The text of a style sheet or script in this folder."""
    return (resources.files(__name__) / name).read_text("utf-8")
