"""An ordinary folder of agent folders, served by `footlights demo`."""

from pathlib import Path

FOLDER = Path(__file__).parent
