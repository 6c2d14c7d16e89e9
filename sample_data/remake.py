"""Remake the simulated sample data: python sample_data/remake.py [FOLDER]"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from exports import EXPORTS

HERE = Path(__file__).resolve().parent
TRUTH = {
    "horizontal": "--effect 0.7 --seed 1",
    "group-sequential": "--effect 22 --mean 350 --sd 60 --seed 2",
    "thompson": "--effect 0.25 --seed 1",
    "many-arms": "--effect 0.12 --mean 0.3 --seed 1",
    "triangular": "--effect 0.4 --seed 1",
    "survival": "--effect 0.68 --seed 1",
    "oncology": "--effect 0.7 --seed 1",
    "resized": "--effect 0.3 --seed 2",
    "multi-arm": "--effect 0.1,0.25,0.55 --seed 1",
    "endpoints": "--effect 0.63,0.74,0.02 --seed 1",
    "simon": "--effect 0.4 --seed 1",
    "any-looks": "--effect 0.05 --mean 0.2 --seed 1",
    "clusters": "--effect 0.15 --mean 0.3 --seed 1",
    "per-session": "--effect 1.2 --mean 1.5 --seed 1",
    "own-policy": "--effect 0.35 --mean 0.4 --seed 1 --policy own_policy.py:urn",
}

if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve() if len(sys.argv) > 1 else HERE
    for name, options in TRUTH.items():
        design, target = HERE.parent / "configs" / f"{name}.yaml", folder / f"{name}.csv"
        command = ["simulate", str(design), *options.split(), "--write-trial", str(target), "--force"]
        subprocess.run([sys.executable, "-m", "seqinfer", *command], check=True, cwd=design.parent)
    for name, export in EXPORTS.items():
        export(np.random.default_rng(1)).to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")
