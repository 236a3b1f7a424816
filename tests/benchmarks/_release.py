"""Release 0.1.0, to run in turns with this tree. It needs the git history."""

import os
import subprocess

from tests.support import ROOT

RELEASE = "e1ba6e0"


def both_sides(folder):
    """Unpack the release in a folder. Return the environments of this tree and of the release."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return [
        {
            "PYTHONPATH": os.pathsep.join(
                str(root / p) for p in ("framework", "plugins", "testbed")
            ),
            "CDNLAB_CACHE_DIR": str(folder / cache),
        }
        for root, cache in ((ROOT, "ours"), (folder, "theirs"))
    ]
