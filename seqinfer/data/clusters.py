"""Lines gathered into the units that were randomised, each with the sum of its outcomes and of its denominators."""

from dataclasses import replace

import numpy as np

from seqinfer.data.reader import Reader
from seqinfer.data.tables import Late, Units
from seqinfer.errors import quote
from seqinfer.numerics import Array


def gathered(reader: Reader, lines: Units, cluster: Array, rows: Array) -> Units:
    """Clusters come in the order of their first lines. `rows` has the place in the file of each of `lines`."""
    _, first, cluster = np.unique(cluster, return_index=True, return_inverse=True)
    cluster = np.argsort(np.argsort(first))[cluster]
    first = np.sort(first)

    def require_constant(values: Array, what: str, remedy: str) -> None:
        strays = cluster[values != values[first][cluster]]
        if len(strays):
            at_fault = np.isin(np.arange(len(reader.sheet.lines)), rows[cluster == strays[0]])
            reader.refuse(at_fault, "cluster", f"has lines in more than one {what}. {remedy}")

    require_constant(lines.arm, "arm", "Name the unit that was randomised as the cluster, or correct the lines.")
    if lines.stratum is not None:
        require_constant(lines.stratum, "stratum", "Strata are of the unit that was randomised. Correct the lines.")
    denominator = np.ones(len(cluster)) if lines.exposure is None else lines.exposure
    covariates = None
    if lines.covariates is not None:
        for place in lines.factors[: sum(each < len(reader.outcome.covariates) for each in lines.factors)]:
            name = quote(reader.outcome.covariates[place])
            require_constant(lines.covariates[:, place], f"category of {name}", "Code it as columns of 0 and 1.")
        covariates = np.column_stack([np.bincount(cluster, each) / np.bincount(cluster) for each in lines.covariates.T])
        covariates[:, lines.factors] = lines.covariates[first][:, lines.factors]
    reader.first_lines = rows[first]
    reader.readings.append(f"{len(cluster):,} lines are {len(first):,} clusters, which the looks count.")
    units = Units(
        arm=lines.arm[first],
        outcome=np.bincount(cluster, lines.outcome),
        covariates=covariates,
        stratum=None if lines.stratum is None else lines.stratum[first],
        exposure=np.bincount(cluster, denominator),
        factors=lines.factors,
    )
    if lines.stage is None and "order" not in reader.roles:
        return units
    if lines.stage is None:
        entered = np.maximum.accumulate(cluster) + 1
        if reader.planned:
            # The last look waits for every line of its clusters, however many more have entered by then.
            entered = np.minimum(entered, reader.planned[-1])
        is_late = entered > cluster + 1
        looks = np.arange(1, len(first)) if reader.any_looks or not reader.planned else reader.planned[:-1]
        is_split = np.searchsorted(looks, cluster + 1) < np.searchsorted(looks, entered)
    else:
        stage = lines.stage[first]
        entered = np.searchsorted(stage, lines.stage, "right")
        is_late = is_split = lines.stage > stage[cluster]
        units = replace(units, stage=_with_new_clusters(reader, stage) if is_late.any() else stage)
    if not is_late.any():
        return units
    if is_split.any():
        reader.accrual = "Some clusters have lines in several stages"
    late = Late(cluster[is_late], entered[is_late], lines.outcome[is_late], denominator[is_late])
    if lines.covariates is not None and covariates is not None:
        deviations = lines.covariates[is_late] - covariates[late.unit]
        deviations[:, lines.factors] = 0
        late = replace(late, deviations=deviations, lines=np.bincount(cluster))
    return replace(units, late=late)


def _with_new_clusters(reader: Reader, stage: Array) -> Array:
    """The stages that bring new clusters, numbered afresh. Each of the others brings the one before it up to date."""
    looks, stage = np.unique(stage, return_inverse=True)
    idle = len(reader.stage_labels) - len(looks)
    if idle:
        reader.warnings.append(f"A look that adds no clusters takes the place of the one before it ({idle:,} in all).")
    reader.stage_labels = tuple(reader.stage_labels[look] for look in looks.tolist())
    return stage
