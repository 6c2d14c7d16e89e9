"""The table of checks, in the order in which results list them."""

from seqinfer.checks import allocation, baseline, dispersion, independence, order, sample_size, skew, variances
from seqinfer.checks.base import Check, Finding, Observed

CHECKS: dict[str, Check] = {
    "allocation": allocation.check,
    "order": order.check,
    "steady baseline": baseline.check,
    "equal variances": variances.check,
    "skew": skew.check,
    "dispersion": dispersion.check,
    "independence": independence.check,
    "sample size": sample_size.check,
}


def findings_of(observed: Observed, own: dict[str, Finding] | None = None) -> dict[str, Finding]:
    """Every check's finding, by name. `own` holds those that a design has settled in its own way."""
    own = own or {}
    return {name: own.get(name) or check(observed) for name, check in CHECKS.items()}
