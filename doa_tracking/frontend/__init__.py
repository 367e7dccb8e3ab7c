"""From a driver's imperfect audio to one array's frames of directions."""

from doa_tracking.frontend.front_end import FrontEnd
from doa_tracking.frontend.stats import FrontEndStats

__all__ = ["FrontEnd", "FrontEndStats"]
