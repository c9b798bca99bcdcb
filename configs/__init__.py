"""Built-in scenarios and training recipes."""

from pathlib import Path

FOLDER = Path(__file__).parent
