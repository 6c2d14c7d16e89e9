"""The paper's figures."""

import pytest

import seqinfer
from benchmarks import figures


@pytest.mark.slow
def test_figures_are_drawn(folder, monkeypatch):
    calibrate = seqinfer.calibrate
    monkeypatch.setattr(seqinfer, "calibrate", lambda design, draws=None: calibrate(design, draws=1000))
    figures.draw(folder, 3)
    assert [path.read_bytes()[1:4] for path in folder.iterdir()] == [b"PNG"] * 4
