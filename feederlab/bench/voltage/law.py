"""A kit's power against its voltage, as far as its answers have shown it. Powers are shares of its rating."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from plant.curves import MAX_CORNERS, Curve
from plant.kit import Kit

SURPRISE = 0.025  # a smaller miss is put down to noise and drift, and does not change the law
_IDLE = 0.005
_APART_V = 0.002  # two corners are at least this far apart, so that no curve is vertical
_ROOM = MAX_CORNERS - 2  # the battery's limits add two corners


class CurvePoint(NamedTuple):
    volts: float
    share: float


def assumed_curve(kit: Kit, nominal_v: float) -> Curve:
    """For a kit that states none: a droop that acts fully before any load gives way or any panel is curtailed."""
    pv_v, flexible_v, critical_v = kit.ramps_v(nominal_v)
    low_v, high_v = max(flexible_v[0], critical_v[0]), pv_v[0]
    rest_v = ((3 * nominal_v + low_v) / 4, (3 * nominal_v + high_v) / 4)
    return ((low_v, 1.0), (rest_v[0], 0.0), (rest_v[1], 0.0), (high_v, -1.0))


class LearntLaw:
    """Three things explain an answer: the kit's own curve, a battery too empty or too full to follow that, and noise.

    An answer that falls short of the curve is first put down to the battery. If the kit then gives more within the
    same step, it was the curve that was wrong.

    Parameters
    ----------
    curve
        The first guess.
    range_v
        The lowest and the highest voltage that can be imposed. Beyond them the law is taken to be flat.
    """

    def __init__(self, curve: Curve, range_v: tuple[float, float]) -> None:
        self.range_v = low_v, high_v = range_v
        inside = [volts for volts, _ in curve if low_v + _APART_V < volts < high_v - _APART_V]
        self._points = _thinned([CurvePoint(v, share_at(curve, v)) for v in (low_v, *inside, high_v)])
        self._least, self._most = -math.inf, math.inf  # what the battery allows at present
        self._residual = 0.0
        self._answers: list[CurvePoint] = []  # of this step
        self._surprises = 0  # in this step

    @property
    def curve(self) -> Curve:
        """The best guess at the next answer, for any voltage."""
        shifted = [CurvePoint(volts, share + self._residual) for volts, share in self._points]
        corners = [volts for volts, _ in shifted]
        for limit in (self._least, self._most):
            crossing_v = nearest_volts(shifted, limit, corners[0])
            if min(abs(crossing_v - volts) for volts in corners) > 1e-6:
                corners.append(crossing_v)
        return [(v, min(max(share_at(shifted, v), self._least), self._most)) for v in sorted(corners)]

    @property
    def rest_v(self) -> float:
        """The middle of the voltages at which it neither charges nor discharges."""
        return sum(nearest_volts(self._points, 0.0, end_v) for end_v in self.range_v) / 2

    def begin_step(self) -> None:
        self._answers, self._surprises = [], 0

    def learn(self, answer: CurvePoint) -> None:
        self._surprises += abs(answer.share - share_at(self.curve, answer.volts)) > SURPRISE
        self._answers = [*(a for a in self._answers if _agree(a, answer)), answer]
        shares = [each.share for each in self._answers]
        # A battery that has just been charged is no longer known to be empty, and the other way round.
        if not min(self._most, 0.0) - SURPRISE <= answer.share <= self._most + SURPRISE:
            self._most = math.inf
        if not self._least - SURPRISE <= answer.share <= max(self._least, 0.0) + SURPRISE:
            self._least = -math.inf
        for each in self._answers:
            expected = share_at(self._points, each.volts)
            miss, limit = each.share - expected, each.share * (abs(each.share) > _IDLE)
            if abs(miss) <= SURPRISE:
                self._residual = miss
                self._least, self._most = min(self._least, limit), max(self._most, limit)
            elif miss < 0 < expected and each.share > max(*shares, 0.0) - SURPRISE:
                self._most, self._residual = limit, 0.0
            elif miss > 0 > expected and each.share < min(*shares, 0.0) + SURPRISE:
                self._least, self._residual = limit, 0.0
            else:
                self._correct(each)

    def _correct(self, answer: CurvePoint) -> None:
        points = [
            CurvePoint(volts, max(share, answer.share) if volts < answer.volts else min(share, answer.share))
            for volts, share in self._points
            if _agree(CurvePoint(volts, share), answer)
        ]
        if self._surprises > 2:  # an old neighbour is misleading, and the search would only creep towards it
            before = [point for point in points if point.volts < answer.volts][1:][-1:]
            after = [point for point in points if point.volts > answer.volts][:-1][:1]
            fresh_v = [each.volts for each in self._answers]
            points = [point for point in points if point not in before + after or point.volts in fresh_v]
        self._points, self._residual = _thinned(sorted([*points, answer])), 0.0


def share_at(curve: Curve, volts: float) -> float:
    return float(np.interp(volts, [v for v, _ in curve], [share for _, share in curve]))


def nearest_volts(curve: Curve, share: float, near_v: float) -> float:
    """The voltage nearest to `near_v` at which a falling curve gives `share`, or comes closest to it."""
    share = min(max(share, curve[-1][1]), curve[0][1])
    if abs(share_at(curve, near_v) - share) < 1e-6:
        return near_v
    crossings = [
        left_v + (right_v - left_v) * (left - share) / (left - right)
        for (left_v, left), (right_v, right) in pairwise(curve)
        if left >= share >= right and left > right
    ]
    return min(crossings, key=lambda volts: abs(volts - near_v))


def _agree(old: CurvePoint, new: CurvePoint) -> bool:
    """Whether both can lie on one curve that does not rise, but for noise."""
    rise = old.share - new.share if old.volts > new.volts else new.share - old.share
    return abs(old.volts - new.volts) >= _APART_V and rise <= SURPRISE


def _thinned(points: list[CurvePoint]) -> list[CurvePoint]:
    """Without the corners that matter least, where there are more than the plant has room for."""
    while len(points) > _ROOM:
        triples = zip(points, points[1:], points[2:], strict=False)
        _, needless = min((abs(share_at((a, c), b.volts) - b.share), b) for a, b, c in triples)
        points.remove(needless)
    return points
