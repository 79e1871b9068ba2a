"""A part of the answer that lies where the run expected no draw at all, as measured on the probe."""

import math
from collections.abc import Iterator

import numpy as np

from sampling.estimation.checks.evidence import Evidence, Finding
from sampling.numerics.arrays import Array

# A row is out of reach if the whole run expected fewer draws than this beyond it.
EXPECTED_DRAWS = 0.02


def unseen_mass(evidence: Evidence) -> Iterator[Finding]:
    tally = evidence.tally
    if evidence.at_probe is None or not evidence.unfaulted:
        return
    errors = tally.sums.plain_errors(tally.log_unit)
    for index in evidence.unfaulted:
        name, value = evidence.functions.name(index), evidence.estimates[index].value
        missed = _missed_part(evidence, evidence.at_probe[index], value)
        if not missed > max(2 * errors[index], abs(value) / tally.draws):
            continue
        if evidence.source.is_weighted:
            yield Finding(
                "unreliable_weights",
                f"Do not trust the estimate of {name}: regions that the proposal all but never visits could move it "
                f"by {missed:.2g} or more. {evidence.cure_for_weights}",
                index,
            )
        else:
            yield Finding(
                "heavy_tails",
                f"Values of {name} too rare to have been drawn could move its estimate by {missed:.2g} or more, "
                "past its error bar. Use the method adaptive_importance.",
                index,
            )


def _missed_part(evidence: Evidence, values: Array, estimate: float) -> float:
    coverage, tally = evidence.coverage, evidence.tally
    assert coverage is not None
    unseen = np.zeros(len(values), bool)
    if coverage.log_weights is not None:
        unseen |= coverage.log_weights > math.log(tally.count)
    if coverage.depths is not None:
        unseen |= coverage.depths < EXPECTED_DRAWS / tally.count
    masses = coverage.probe.masses[unseen]
    if evidence.is_integral and unseen.any():
        return float(abs(masses @ values[unseen]) * np.exp(coverage.probe.log_mass))
    # What is missed counts as zero in a plain weighted mean, and as the mean itself in any other.
    counted_as = 0.0 if tally.is_weighted and not tally.is_ratio else estimate
    return float(masses @ np.abs(values[unseen] - counted_as))
