"""A budget that ended before the tolerance was met."""

from collections.abc import Iterator

from sampling.estimation.checks.evidence import Evidence, Finding
from sampling.estimation.job import AtLevel, Estimate


def unmet_tolerance(evidence: Evidence) -> Iterator[Finding]:
    job = evidence.problem.job
    for index, estimate in enumerate(evidence.estimates if job.stops_early else []):
        name = evidence.functions.name(index)
        figures: dict[str, Estimate | AtLevel] = {name: estimate}
        figures |= {f"the {item.p:.12g} quantile of {name}": item for item in estimate.quantiles}
        figures |= {f"the {item.p:.12g} tail mean of {name}": item for item in estimate.tail_means}
        if subject := next((subject for subject, figure in figures.items() if not job.is_met_by(figure)), None):
            low, high = figures[subject].interval
            yield Finding(
                "tolerance_not_met",
                f"The budget `n` ran out while the interval of {subject} still had a half-width of "
                f"{(high - low) / 2:.3g}. Raise `n`, or loosen `tolerance`.",
                index,
            )
