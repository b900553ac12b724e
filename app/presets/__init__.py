"""The study files that ship with macrovol. They are ordinary study files."""

from pathlib import Path

FOLDER = Path(__file__).parent


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}
