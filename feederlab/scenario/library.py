"""The scenarios and kits that come with the package."""

from pathlib import Path

# Found by place and not by import, so that a user's own `scenarios` folder cannot stand in for it.
FOLDER = Path(__file__).resolve().parents[2] / "scenarios"


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.yaml"))}


def bundled_kits() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("kits/*.yaml"))}
