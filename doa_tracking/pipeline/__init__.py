"""From all arrays' frames to tracks: time ordering and stepping, for the nodes and offline alike."""

from doa_tracking.pipeline.fusion import MAX_LAG_S, Fusion
from doa_tracking.pipeline.stats import ArrayStats, FusionStats

__all__ = ["MAX_LAG_S", "ArrayStats", "Fusion", "FusionStats"]
