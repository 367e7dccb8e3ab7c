"""A tracker of one's own: an extended Kalman filter. ManagedTracker does all the rest.

PYTHONPATH=. doa-tracking track rig.yaml --tracker tracker_plugin:Ekf --set tracker.trust=0.5
"""

from dataclasses import dataclass

import numpy as np

import doa_tracking as dt


class Ekf(dt.ManagedTracker):
    @dataclass(frozen=True)
    class Params(dt.ManagedTracker.Params):
        trust: float = dt.parameter(1.0, "A factor on every bearing's precision.", minimum=0.01, live=True)

    def update(self, mean: np.ndarray, covariance: np.ndarray, bearings: list[dt.Bearing]) -> tuple:
        for bearing in bearings:
            offset = mean[:3] - bearing.origin
            distance = np.linalg.norm(offset)
            expected = offset / distance
            jacobian = np.hstack([np.eye(3) - np.outer(expected, expected), np.zeros((3, 3))]) / distance
            weighted = jacobian.T @ bearing.precision * bearing.weight * self.params.trust
            covariance = np.linalg.solve(np.eye(6) + covariance @ weighted @ jacobian, covariance)
            mean = mean + covariance @ weighted @ (bearing.direction - expected)
        return mean, covariance
