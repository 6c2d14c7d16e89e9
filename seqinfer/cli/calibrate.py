from typing import cast

from seqinfer.cli import console, options


def calibrate(
    design: options.Design,
    form: options.Format = options.Form.text,
    output: options.Output = None,
    calibration: options.Calibration = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    policy: options.Policy = None,
    force: options.Force = False,
) -> None:
    """Critical values, power and expected size, before there are data."""
    from seqinfer import api

    console.check_paths([design, options.file_of(policy)], [output], force)
    method = cast("api.CalibrationMethod | None", options.value_of(calibration))
    with console.patience():
        result = api.calibrate(design, calibration=method, draws=draws, seed=seed, policy=policy)
    console.show(result, form, output)
