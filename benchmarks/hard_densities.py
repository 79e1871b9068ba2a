"""Awkward densities with no hints, for us and for UNU.RAN: python -m benchmarks.hard_densities [COUNT]"""

import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from types import SimpleNamespace

import numpy as np
from scipy.stats import sampling as unuran

from benchmarks.harness import heading, row
from benchmarks.known_densities import KINDS, Known, known_density, u_error
from sampling import SamplingError, density, draw
from sampling.deadline import Deadline
from sampling.formula.evaluating.program import Program
from sampling.formula.reading.parser import parse

_DRAWS = 2000
_U = np.random.default_rng(1).random(_DRAWS)
_VERDICTS = ("right", "refused or warned", "silently wrong")


def _ours(known: Known) -> str:
    try:
        target = density(known.pdf, known.low, known.high)
        error = u_error(known, _U, draw(target, _DRAWS, 1))
    except SamplingError:
        return _VERDICTS[1]
    return _VERDICTS[1 if target.caveats else 0 if error <= 1e-10 else 2]


def _theirs(known: Known) -> str:
    """It gets the formula as written and the support, as we do. It counts as right up to an error of 1e-8."""
    program = Program(parse(known.pdf, ["x"]))
    source = SimpleNamespace(pdf=lambda x: float(np.fmax(program({"x": np.float64(x)})[0], 0.0)))
    with warnings.catch_warnings(record=True) as caught, Deadline(5):
        warnings.simplefilter("always")
        try:
            x = unuran.NumericalInversePolynomial(source, domain=(known.low, known.high)).ppf(_U)
        except (unuran.UNURANError, SamplingError):
            return _VERDICTS[1]
    return _VERDICTS[0 if u_error(known, _U, x) <= 1e-8 else 1 if caught else 2]


def trial(number: int) -> tuple[str, str, float]:
    with np.errstate(all="ignore"):
        known, start = known_density(number), time.process_time()
        ours, seconds = _ours(known), time.process_time() - start
        if ours != "right":
            print(f"{number}: {ours}: {known.pdf}", file=sys.stderr)
        return ours, _theirs(known), seconds


def main(count: str = "1200") -> None:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(trial, range(int(count)), chunksize=10))
    heading("Kind", *[f"{side}: {verdict}" for side in ("Variate", "UNU.RAN") for verdict in _VERDICTS])
    for name, part in [*[(kind, results[at :: len(KINDS)]) for at, kind in enumerate(KINDS)], ("all", results)]:
        tallies = [Counter(result[side] for result in part) for side in (0, 1)]
        row(name, *[tally[verdict] for tally in tallies for verdict in _VERDICTS])
    median, slowest = 1000 * np.quantile([result[2] for result in results], [0.5, 1])
    print(f"\nOur set-up took {median:.0f} ms at the median, and {slowest:.0f} ms at most.")


if __name__ == "__main__":
    main(*sys.argv[1:])
