"""Draw the pictures of the README and the walk-throughs again, with the command that users run."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PICTURES = {
    "any-looks": ["path"],
    "adtte": ["survival", "path"],
    "checkout": ["intervals"],
    "headlines": ["allocation", "rates"],
}

if __name__ == "__main__":
    for name, plots in PICTURES.items():
        with tempfile.TemporaryDirectory() as folder:
            files = [f"configs/{name}.yaml", f"sample_data/{name}.csv", "--plots", folder, "--plot-format", "png"]
            subprocess.run([sys.executable, "-m", "seqinfer", "analyze", *files], cwd=ROOT, check=True)
            for plot in plots:
                shutil.copy(Path(folder, f"{plot}.png"), ROOT / "docs/figures" / f"{name}-{plot}.png")
