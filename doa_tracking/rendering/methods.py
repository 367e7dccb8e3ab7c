"""The methods of extraction, by name."""

from __future__ import annotations

from doa_tracking.rendering import extractor
from doa_tracking.rendering.guided.extractor import GuidedExtractor

METHODS = ("guided", *extractor.METHODS)

AnyExtractor = GuidedExtractor | extractor.Extractor


def make_extractor(sample_rate: int, method: str = METHODS[0]) -> AnyExtractor:
    return GuidedExtractor(sample_rate) if method == METHODS[0] else extractor.Extractor(sample_rate, method)
