"""The audio half of the pipeline: any array's blocks in, its frames out."""

from __future__ import annotations

from collections.abc import Iterable

from doa_tracking.errors import UserError, suggest
from doa_tracking.frontend.front_end import FrontEnd
from doa_tracking.frontend.stats import FrontEndStats
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import AudioBlock, DoaFrame


class FrontEnds:
    """A front end per array, built by its first block, and anew if its sample rate changes."""

    def __init__(self, arrays: Iterable[ArrayConfig], speed_of_sound: float) -> None:
        self.arrays = {array.name: array for array in arrays}
        self.running: dict[str, FrontEnd] = {}
        self.stats = {name: FrontEndStats() for name in self.arrays}
        """They count on across a change of the sample rate."""
        self._speed_of_sound = speed_of_sound

    def array(self, name: str) -> ArrayConfig:
        if name not in self.arrays:
            raise UserError(f"the rig has no array '{name}'. {suggest(str(name), self.arrays)}")
        return self.arrays[name]

    def push(self, block: AudioBlock) -> list[DoaFrame]:
        """The frames that this block completes. It raises what `FrontEnd.process` does."""
        name = block.array
        earlier: list[DoaFrame] = []
        front_end = self.running.get(name)
        if front_end is None or front_end.sample_rate != block.sample_rate:
            earlier = front_end.flush() if front_end else []
            front_end = FrontEnd(self.array(name), block.sample_rate, self._speed_of_sound, self.stats[name])
            self.running[name] = front_end
        return earlier + front_end.process(block.t, block.samples, block.playback)
