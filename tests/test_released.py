"""Files stored by a release still open, and its public names still exist."""

import inspect
import json

import jsonschema
import pytest
from helpers import ROOT, command, strict_json

import seqinfer

DESIGNS = sorted((ROOT / "tests/released").glob("*/*.yaml"))


def fields_of(value, prefix=""):
    if isinstance(value, list):
        return {name for item in value for name in fields_of(item, prefix)}
    if not isinstance(value, dict):
        return set()
    return {name for key, item in value.items() for name in {prefix + key} | fields_of(item, f"{prefix}{key}.")}


@pytest.mark.parametrize("design", DESIGNS, ids=lambda path: f"{path.parent.name}-{path.stem}")
@pytest.mark.slow
def test_stored_design_lock_and_result(design):
    stored = json.loads(design.with_suffix(".json").read_text())
    jsonschema.validate(stored, strict_json(command("schema", "result").stdout))
    result = seqinfer.analyze(design, design.with_suffix(".csv"), lock=design.with_suffix(".lock")).to_dict()
    assert fields_of(stored) <= fields_of(result)
    assert result["p_value"] == pytest.approx(stored["p_value"], abs=6 * stored["p_value_error"])


def test_public_names_and_arguments():
    shared = {"design", "calibration", "draws", "seed"}
    released = {
        "analyze": shared | {"data", "allow_deviations", "lock"},
        "calibrate": shared,
        "simulate": shared | {"trials", "effects", "outcomes", "pilot", "mean", "sd", "jobs", "scheduler"},
    }
    for name, arguments in released.items():
        assert arguments <= set(inspect.signature(getattr(seqinfer, name)).parameters)
    assert all(hasattr(seqinfer, name) for name in ("Result", "CalibrationResult", "SimulationResult"))
    assert all(
        issubclass(getattr(seqinfer, name), seqinfer.SeqinferError)
        for name in ("InputError", "LockError", "SolverError")
    )
