"""Sizes past which input is refused, far above real use. docs/data.md lists them."""

from seqinfer.errors import DataError, InputError

DATA_BYTES = 2**30
WORKBOOK_BYTES = 2**29
COLUMNS = 10_000
CELLS = 200_000_000
DESIGN_BYTES = 2**20
DESIGN_DEPTH = 20
DESIGN_VALUES = 50_000
LOOKS = 100
# With no planned looks. The work grows as their number to the power 1.5.
UNPLANNED_LOOKS = 5_000
# The number of ways to so many binary outcomes is near the largest that a float can hold.
EXACT_UNITS = 1_000
# Arms are numbered in one signed byte.
ARMS = 128
# A closed test of m arms against a control has 2^m intersections.
COMPARED_ARMS = 16
HYPOTHESES = 50
BATCHES = 1_000
DRAWS = 100_000_000
TRIALS = 100_000_000
OBSERVATIONS = 10**9
SIMULATED_UNITS = 20_000_000
MAGNITUDE = 1e50
Z = 2_000.0


def check_simulated_size(units: int) -> None:
    if units > SIMULATED_UNITS:
        raise InputError(f"a simulated trial would need over {SIMULATED_UNITS:,} units. Use calibrate instead.")


def check_z(estimate: float, null: float, se: float, suspects: str) -> None:
    """Refuse an estimate or a null so many standard errors from the margin that the laws lose their accuracy."""
    if max(abs(estimate), abs(null)) > Z * se:
        raise DataError(f"z is past the limit of {Z:,.0f}. Check {suspects}.")
