"""The first release's own code, from this clone's history."""

import subprocess
import zipfile
from io import BytesIO
from pathlib import Path

COMMIT = "440b7a8"
ROOT = Path(__file__).resolve().parents[2]


def first_release(folder):
    """Unpack the first release's package, and return the folder that holds it."""
    command = ["git", "-C", ROOT, "archive", "--format=zip", COMMIT, "cohort"]
    with zipfile.ZipFile(BytesIO(subprocess.run(command, capture_output=True, check=True).stdout)) as archive:
        archive.extractall(folder)
    return folder
