from seqinfer.cli import console, options


def lock(
    design: options.Design,
    output: options.Output = None,
    calibration: options.Calibration = None,
    draws: options.Draws = None,
    seed: options.Seed = None,
    policy: options.Policy = None,
    force: options.Force = False,
) -> None:
    """Freeze the analysis for pre-registration."""
    from seqinfer.lock import lock_text
    from seqinfer.spec.family import load_file

    console.check_paths([design, options.file_of(policy)], [output], force)
    with console.patience():
        text = lock_text(load_file(design, options.overrides(calibration, draws, seed, policy)))
    console.emit(text, output)
