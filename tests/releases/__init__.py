"""What each release offered and stored, and the tests that hold today's code to it.

A release has a folder named for its version. `record.py` writes it, and nobody edits it afterwards.
"""

from pathlib import Path

FOLDER = Path(__file__).parent
RELEASES = sorted(path for path in FOLDER.glob("[0-9]*") if path.is_dir())
