"""feederlab compare village --controller docs/examples/wasserstein.py:Wasserstein --only drjcc"""

import numpy as np

from feederlab import DRJCC, Observation


class Wasserstein(DRJCC):
    """Covers the sun's error for every distribution within `radius` of the past errors."""

    def __init__(self, radius: float = 0.02) -> None:
        super().__init__(margin=self.shortfall_w)
        self.radius = radius

    def shortfall_w(self, seen: Observation, risk: float) -> np.ndarray:
        scores = seen.error_scores  # past errors over their scales, sorted
        if len(scores) < 1 / risk:  # too few to learn from, so count on no sun
            return seen.pv_w.sum(axis=1)
        worst = scores[-int(risk * len(scores)) :]
        # The worst conditional value at risk in the ball is the sample's, plus radius / risk.
        return (worst.mean() + self.radius / risk) * seen.error_scale_w
