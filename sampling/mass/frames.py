"""Integrate a formula over its support, measuring x from a nearby anchor wherever floats are too coarse for it."""

import math
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from sampling.errors import AccuracyNotReached
from sampling.formula.bounding.rounding import rounding_in
from sampling.formula.formula import LogFormula
from sampling.formula.rewriting.algebra import landmarks, terms_of
from sampling.formula.rewriting.anchoring import anchored
from sampling.formula.tree import ONE, X, total
from sampling.mass.envelope import largest
from sampling.mass.misplaced import COARSE, misplaced_mass
from sampling.mass.overflow import Axis
from sampling.mass.quadrature import TOLERANCE, Integral, combined, integrate_to_ends
from sampling.mass.repairs import repaired
from sampling.mass.search import NOTHING, Survey, find_mass
from sampling.numerics.arrays import EPSILON, Array, show
from sampling.numerics.floats import LADDER

_ATTEMPTS = 4
_MOST_ANCHORS = 200
# Rounding in a log density larger than this swamps the differences that matter.
_LARGE_LOG = 2e4


class Frame(NamedTuple):
    """A stretch of the support, with its density written in the distance from `anchor`."""

    low: float
    high: float
    anchor: float
    density: LogFormula
    offset: float = 0.0  # taken out of the log density
    slip: float = 0.0  # how far rounding may have moved its log density against that of the frame before

    @property
    def support(self) -> tuple[float, float]:
        """Measured from the anchor."""
        return self.low - self.anchor, self.high - self.anchor

    def log_density(self, distance: Array) -> Array:
        logs, signs = self.density({"x": distance})
        return np.where(signs < 0, -np.inf, logs) + np.zeros(distance.shape)


class Measured(NamedTuple):
    frames: list[Frame]
    integral: Integral  # in units of exp(offset + reference)
    offset: float
    gaps: Array
    doubt: float | None


def measure(density: LogFormula, low: float, high: float) -> Measured:
    terms, constant = terms_of(density.log), 0.0
    if _LARGE_LOG < abs(terms.get(ONE, 0.0)) < math.inf:
        constant = terms.pop(ONE)
        density = LogFormula(total(term * weight for term, weight in reversed(terms.items()) if weight), density.sign)
    anchors = _suspect_points(density, low, high)
    for _ in range(_ATTEMPTS):
        frames = [frame._replace(offset=frame.offset + constant) for frame in _frames(density, low, high, anchors)]
        measured, troubles = _attempt(list(accumulate(frames, partial(_aligned, constant=constant))))
        integral = measured.integral
        accurate = integral.error <= TOLERANCE * integral.mass
        if accurate and not troubles:
            return measured
        if not troubles and measured.doubt is not None and abs(integral.reference) < 1e3:
            break
        troubles, known = troubles or _rounding_points(density, integral), len(anchors)
        for point in troubles[: 20 * _MOST_ANCHORS]:
            if math.isfinite(point) and not any(math.isclose(point, other, rel_tol=1e-11) for other in anchors):
                anchors.append(_highest_near(density, point, low, high))
        if not known < len(anchors) <= _MOST_ANCHORS:
            break
    raise AccuracyNotReached(
        f"The density cannot be integrated to 1e-10 near x = {show(troubles[0] if accurate else integral.worst)}: it "
        "oscillates too often there, or rounding swamps the formula. Narrow `support`, or simplify the formula."
    )


def _rounding_points(density: LogFormula, integral: Integral) -> list[float]:
    """Where rounding in the formula weighs most: the mode and the largest error, or the centres that they lie by."""
    cells, roots = integral.cells, landmarks(density.log, "x")[0]
    modes = (cells.anchors + cells.lows)[largest(cells.masses, 1)]
    points = [*modes.tolist(), integral.worst]
    return [next((root for root in roots if math.isclose(root, point, rel_tol=1e-5)), point) for point in points]


def _highest_near(density: LogFormula, point: float, low: float, high: float) -> float:
    """The float nearest a pole or 0/0, given one close to it."""
    points = np.clip(point + np.spacing(point) * np.arange(-16, 17), low, high)
    logs = np.nan_to_num(density({"x": points})[0] + np.zeros(33), nan=np.inf, posinf=np.inf)
    # Around the 0/0 of sin(7πx)/sin(πx) the values are noise, so a round number is the better guess.
    for unit in (1.0, math.pi) if np.isfinite(logs).all() else ():
        if (plain := float(f"{point / unit:.6g}") * unit) in points:
            return plain
    return point if logs[16] >= logs.max() else float(points[logs.argmax()])


def _suspect_points(density: LogFormula, low: float, high: float) -> list[float]:
    """Ends and roots of linear parts at which the density has a pole, a 0/0 or a peak only a few floats wide."""
    points = np.array([point for point in [low, high, *landmarks(density.log, "x")[0]] if low <= point <= high])
    points = np.unique(points[np.isfinite(points) & (points != 0)])
    grid = np.clip(points + np.spacing(points) * np.array([[0], [-1], [1], [-(2**26)], [2**26]]), low, high)
    logs = np.broadcast_to(density({"x": grid})[0], grid.shape)
    at, adjacent, beside = logs[0], logs[1:3], logs[3:]
    # Beside a jump the density is zero, and needs no anchor. A pole behind a guard shows only at the next float.
    steep = (((at - beside > 1) | (adjacent - beside > 0.01)) & (beside > -np.inf)).any(axis=0)
    alone = (logs[:3] > -np.inf).any(axis=0) & (beside == -np.inf).all(axis=0)
    singular = ~(at < np.inf) & np.isfinite(beside).any(axis=0)
    if steep.any():
        # Far down a tail the density is steep everywhere, and holds nothing.
        axis = Axis(X, low, high, {})
        levels = axis.levels(density, axis.rungs(LADDER))
        least = levels[levels < np.inf].max(initial=-np.inf) + NOTHING
        steep &= ~(logs.max(axis=0) + np.log(np.abs(points)) < least)
    return points[singular | alone | steep].tolist()[:_MOST_ANCHORS]


def _frames(density: LogFormula, low: float, high: float, anchors: list[float]) -> list[Frame]:
    """An anchor governs the points within a factor 2 of it, whose distance from it is exact."""
    if not anchors:
        return [Frame(low, high, 0.0, density)]
    ordered = np.sort(anchors)
    cuts = np.concatenate([[low, high], ordered / 2, ordered * 2, ordered[1:] / 2 + ordered[:-1] / 2])
    frames: list[Frame] = []
    for start, end in pairwise(np.unique(np.clip(cuts, low, high)).tolist()):
        middle = start / 2 + end / 2
        fits = (middle / ordered >= 0.5) & (middle / ordered <= 2)
        anchor = float(ordered[fits][np.abs(ordered[fits] - middle).argmin()]) if fits.any() else 0.0
        if frames and frames[-1].anchor == anchor:
            frames[-1] = frames[-1]._replace(high=end)
        elif anchor:
            log, sign, offset = anchored(density.log, density.sign, anchor)
            frames.append(Frame(start, end, anchor, LogFormula(log, sign), offset))
        else:
            frames.append(Frame(start, end, 0.0, density))
    return [_mended(frame) if frame.anchor else frame for frame in frames]


def _mended(frame: Frame) -> Frame:
    return frame._replace(density=repaired(frame.density, *frame.support))


def _aligned(before: Frame, frame: Frame, constant: float) -> Frame:
    """A large offset is itself rounded, which would misweigh two frames that share a mode. Make them meet exactly."""
    if (size := max(abs(before.offset), abs(frame.offset))) < _LARGE_LOG:
        return frame
    left, right = (float(side.log_density(np.array([frame.low - side.anchor]))[0]) for side in (before, frame))
    step = (left - right) + (before.offset - frame.offset)
    depth = max(abs(left), abs(right))
    if not (before.anchor and frame.anchor and abs(step) < 1000 * EPSILON * size and depth < size):
        return frame._replace(slip=EPSILON * size * (not before.offset == frame.offset == constant))
    return frame._replace(density=LogFormula(frame.density.log + step, frame.density.sign), slip=EPSILON * depth)


def _with_rounding(frame: Frame, survey: Survey, part: Integral) -> Integral:
    """A difference that cancels leaves zeros or a staircase, which integrate cleanly to a wrong mass. That is error."""
    cells = part.cells
    middles = cells.lows / 2 + cells.highs / 2
    noise = np.minimum(rounding_in(frame.density.log, middles), 1.0)
    errors = cells.masses * noise * (noise > COARSE)
    if errors.sum() > part.error:
        part = part._replace(error=float(errors.sum()), worst=float(middles[errors.argmax()]))
    log_error, worst = misplaced_mass(frame.density, *frame.support, survey)
    if log_error <= part.reference + np.log(part.error):
        return part
    return combined([part, Integral(cells.take(np.zeros(0, int)), log_error, 1.0, worst)])


def _attempt(frames: list[Frame]) -> tuple[Measured, list[float]]:
    """Measure every frame, the anchored ones first: what they hold makes most of the rest negligible."""
    parts: dict[int, Integral] = {}
    gaps, troubles, doubt = [], [], None
    offset, floor = 0.0, -math.inf
    for index in sorted(range(len(frames)), key=lambda index: not frames[index].anchor):
        frame = frames[index]
        known = floor + (offset - frame.offset)
        survey = find_mass(frame.density, *frame.support, frame.anchor, known)
        doubt = doubt if survey.doubt is None else survey.doubt + frame.anchor
        # Splitting cannot cure rounding, so give up on it soon and let the next attempt anchor the mode.
        budget = 3 * len(survey.lows) + (1000 if abs(survey.reference) > _LARGE_LOG else 80_000)
        cells = survey.lows, survey.highs
        part = integrate_to_ends(frame.log_density, *cells, frame.support, survey.reference, frame.anchor, budget)
        part = _with_rounding(frame, survey, part)
        if part.reference > known:
            offset, floor = frame.offset, part.reference + math.log(max(part.mass, 1e-300))
        placed = part.cells._replace(anchors=part.cells.anchors + frame.anchor)
        parts[index] = part._replace(cells=placed, worst=part.worst + frame.anchor)
        gaps.append(survey.gaps + frame.anchor)
        troubles += (survey.troubles + frame.anchor).tolist()
    shifted = [
        parts[index]._replace(reference=parts[index].reference + (frame.offset - offset))
        for index, frame in enumerate(frames)
    ]
    return Measured(frames, _joined(frames, shifted), offset, np.concatenate(gaps), doubt), troubles


def _joined(frames: list[Frame], parts: list[Integral]) -> Integral:
    """A slip between two frames misweighs whichever side holds less mass."""
    whole = combined(parts)
    masses = [part.mass and part.mass * math.exp(part.reference - whole.reference) for part in parts]
    lighter = np.minimum(np.cumsum(masses)[:-1], np.cumsum(masses[::-1])[-2::-1])
    return whole._replace(error=whole.error + float(lighter @ [frame.slip for frame in frames[1:]]))
