"""Importance weights that cannot be trusted as a whole, by Pareto k, their effective number and their mean."""

import math
from collections.abc import Iterator

import numpy as np

from sampling.diagnostics.tails import pareto_k, reliable_below
from sampling.estimation.checks.evidence import Evidence, Finding

_FEWEST_EFFECTIVE = 30
# A weight that is less than this share of the root sum of squares dominates nothing, whatever the tail's shape.
_SMALL_PART = 0.1
# A function that is not zero on this share of the mass needs good weights everywhere.
_NEARLY_ALL = 0.9
# The mean weight may be this many standard errors from 1, and this much more for rounding.
_MEAN_ERRORS, _MEAN_ROUNDING = 6, 1e-6
# A proposal that leaves out more than this does so on purpose, where every function is zero.
_LEFT_OUT = 1e-7


def degenerate_weights(evidence: Evidence) -> Iterator[Finding]:
    """It also reports on the weights: for an integral always, so that its reply has the same fields by any source."""
    if not (evidence.source.has_proposal or evidence.is_integral):
        return
    tally, count = evidence.tally, evidence.tally.count
    terms = tally.sums.terms
    mean, sd, top = float(terms.mean[-1]), float(terms.sd[-1]), float(terms.greatest[-1])
    ess = count / (1 + (sd / mean) ** 2 * (count - 1) / count) if mean else 0.0
    shape = pareto_k(tally.weights.ascending(count))
    evidence.report.diagnostics.update(
        ess=ess,
        pareto_k=shape,
        max_weight=top / (mean * count) if mean else math.nan,
        log_normalizer=tally.log_mean_weight + (evidence.problem.target.log_normalizer or 0.0),
        self_normalized=tally.is_ratio,
    )
    if not mean or not evidence.source.has_proposal or not _matter_everywhere(evidence):
        return
    if shape > reliable_below(count) and top > _SMALL_PART * sd * math.sqrt(count):
        fault = f"a few weights dominate (Pareto k is {shape:.2f})"
    elif ess < min(_FEWEST_EFFECTIVE, count / 4):
        fault = f"the {count} draws are worth only {ess:.1f} independent ones"
    elif _mean_is_not_one(evidence, sd / mean / math.sqrt(count)):
        fault = f"the mean weight is {np.exp(tally.log_mean_weight):.4g}, not 1, so part of the target is never visited"
    else:
        return
    yield Finding("unreliable_weights", f"Do not trust these estimates: {fault}. {evidence.cure_for_weights}")


def _matter_everywhere(evidence: Evidence) -> bool:
    """Weights matter only where a function is not zero. Those of a good proposal for a rare event look dreadful."""
    if evidence.tally.is_ratio or evidence.is_integral:
        return True
    if evidence.coverage is None or evidence.at_probe is None:
        return False
    return bool(((evidence.at_probe != 0) @ evidence.coverage.probe.masses).max() > _NEARLY_ALL)


def _mean_is_not_one(evidence: Evidence, relative_error: float) -> bool:
    coverage = evidence.coverage
    if evidence.problem.target.log_normalizer is None or evidence.functions.given:
        return False
    if coverage and coverage.probe.masses[coverage.log_weights == np.inf].sum() >= _LEFT_OUT:
        return False
    return abs(np.exp(-evidence.tally.log_mean_weight) - 1) > _MEAN_ERRORS * relative_error + _MEAN_ROUNDING
