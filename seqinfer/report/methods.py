"""The report's methods paragraph and its references."""

from seqinfer import catalogue
from seqinfer.report.summary import calibration_text, level_text
from seqinfer.report.tables import is_binomial, rests_on_contrasts
from seqinfer.result import Result

_REFERENCES = {
    "Adusumilli": "Adusumilli K. Optimal tests following sequential experiments. arXiv:2305.00403.",
    "Jennison": (
        "Jennison C, Turnbull BW (2000). Group Sequential Methods with Applications to Clinical Trials. "
        "Chapman & Hall/CRC."
    ),
    "Zhang": "Zhang KW, Janson L, Murphy SA (2020). Inference for batched bandits. NeurIPS 33.",
    "Hadad": (
        "Hadad V, Hirshberg DA, Zhan R, Wager S, Athey S (2021). Confidence intervals for policy evaluation in "
        "adaptive experiments. PNAS 118(15)."
    ),
    "Simon and Simon": (
        "Simon R, Simon NR (2011). Using randomization tests to preserve type I error with response adaptive and "
        "covariate adaptive randomization. Statistics & Probability Letters 81(7)."
    ),
    "Andrews": "Andrews I, Kitagawa T, McCloskey A (2024). Inference on winners. Q J Econ 139:305.",
    "Koehne": "Bauer P, Koehne K (1994). Evaluation of experiments with adaptive interim analyses. Biometrics 50:1029.",
    "Kieser": (
        "Bauer P, Kieser M (1999). Combining different phases in the development of medical treatments within a single "
        "trial. Statistics in Medicine 18:1833."
    ),
    "Lehmacher": (
        "Lehmacher W, Wassmer G (1999). Adaptive sample size calculations in group sequential trials. "
        "Biometrics 55:1286."
    ),
    "Maurer": (
        "Maurer W, Bretz F (2013). Multiple testing in group sequential trials using graphical approaches. Statistics "
        "in Biopharmaceutical Research 5:311."
    ),
    "Koyama": (
        "Koyama T, Chen H (2008). Proper inference from Simon's two-stage designs. Statistics in Medicine 27:3145."
    ),
    "Robbins": (
        "Robbins H (1970). Statistical methods related to the law of the iterated logarithm. Annals of Mathematical "
        "Statistics 41(5)."
    ),
}
# The tests that a design file cannot name.
_OTHER_TESTS = {
    "combination": "a combination of the stages' own tests with weights fixed in advance, which holds its level "
    "however their sizes were chosen (Bauer and Koehne, 1994; Lehmacher and Wassmer, 1999)",
    "graph": "a graph that passes the alpha of each rejected hypothesis on to others, whose boundaries are then solved "
    "again (Maurer and Bretz, 2013)",
    "repeated": "the repeated test of the design's boundary (Jennison and Turnbull, 2000)",
}
_ALLOWANCES = {
    "covariates": "adjusted for {}",
    "stratum": "stratified by {}",
    "cluster": "clustered by {}",
    "denominator": "of a ratio to {}",
    "exposure": "of rates per unit of {}",
}


def _protocol(result: Result) -> str:
    protocol = result.protocol
    if result.decision == "continue":
        return "It was replayed over the data so far."
    if protocol.status in ("mismatch", "unfinished"):
        return "It was replayed over the data, and had not been followed to its end."
    if "not checked" in protocol.summary:
        return "Its allocation policy is not known, and was not checked."
    later = f" Data after its stop ({protocol.left_out:,} in all) were left out." * bool(protocol.left_out)
    return f"It was replayed over the data, and had been followed.{later}"


def _test(result: Result) -> str:
    if rests_on_contrasts(result) and result.test.method == "weighted-power":
        return "each arm's contrast with control, and is rejected if any of those is"
    return _OTHER_TESTS.get(result.test.method) or catalogue.TESTS[result.test.method].description


def methods(result: Result) -> tuple[str, list[str]]:
    parts = [f"The design was: {result.design.description}.", _protocol(result)]
    if allowed := result.allows_for:
        parts.append(f"The analysis was {' and '.join(_ALLOWANCES[role].format(allowed[role]) for role in allowed)}.")
    if result.decision is None:
        parts.append("So no test is reported.")
    elif result.decision == "continue":
        parts.append(
            "The design says to go on, so no final test is reported. The conditional error and power are the chances "
            "that its test rejects at a later look, given the data so far (Jennison and Turnbull, 2000)."
        )
    else:
        level = level_text(result.test)
        tested = "Each hypothesis" if result.hypotheses else f"The hypothesis that {result.test.hypothesis}"
        parts.append(f"{tested} was tested ({level}) by {_test(result)}.")
        parts.append(calibration_text(result))
    parts += [check.detail for check in result.checks if check.in_doubt]
    if result.effect.lower is not None or result.effect.upper is not None:
        parts.append("The interval holds the effects that the same test does not reject.")
    if result.contrasts and result.test.method != "closed":
        ways = {"bols": "", "aw-aipw": "", "randomization": " within batches,"}
        worst = ways.get(result.test.method, " at the worst simulated case over the other arms' means,")
        how = (
            "stepping down from the most extreme"
            if result.test.contrasts == "step-down"
            else "with Bonferroni's correction"
        )
        parts.append(f"Each arm was compared with control{worst} {how}.")
    if result.best:
        parts.append("The best arm's mean allows for its selection (Andrews, Kitagawa and McCloskey, 2024).")
    if result.power.effects and is_binomial(result):
        parts.append("Power, and its Neyman-Pearson envelope (Adusumilli), are from exact binomial sums.")
    elif result.power.effects:
        parts.append("The envelope is the Neyman-Pearson bound in the Gaussian limit experiment (Adusumilli).")
    text = " ".join([*parts, f"Computations used seqinfer {result.provenance.seqinfer}."])
    return text, [reference for author, reference in _REFERENCES.items() if author in text]
