"""The default estimator, for any array: directions of the sound that arrives before its echoes."""

from doa_tracking.estimators.direct_path.estimator import DirectPath

__all__ = ["DirectPath"]
