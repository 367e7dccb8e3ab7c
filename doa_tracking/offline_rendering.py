"""The offline driver of `rendering`: a recording and its tracks in, signals out."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.fusion.frame_counts import describe_missing_pose
from doa_tracking.geometry import Pose, from_angles
from doa_tracking.io.recording import Recording
from doa_tracking.io.tables import Row
from doa_tracking.rendering.framing import Framing
from doa_tracking.rendering.methods import AnyExtractor
from doa_tracking.rendering.playhead import MAX_DELAY_S, Moment, Playhead, short_pieces
from doa_tracking.rendering.renderer import Renderer
from doa_tracking.rendering.sounds import Describer
from doa_tracking.rendering.tracked_sources import Cue, TrackedSource
from doa_tracking.rig.limits import MAX_SITE_M
from doa_tracking.rig.model import Rig
from doa_tracking.text import to_number
from doa_tracking.types import AudioBlock, Sound

log = logging.getLogger(__name__)

Sources = Callable[[float], list[TrackedSource]]

_PATIENCE_S = 3.0


def cues_of_rows(rows: Iterable[Row], rig: Rig) -> Iterator[Cue]:
    """A table does not say which array a direction is from, so it is the rig's first."""
    for row in rows:
        if not math.isnan(row.x):
            yield Cue(row.t, row.id, row.x, row.y, row.z, row.active)
        elif not math.isnan(row.azimuth_deg):
            x, y, z = from_angles(*np.radians(np.nan_to_num([row.azimuth_deg, row.elevation_deg]))).tolist()
            yield Cue(row.t, row.id, x, y, z, row.active, rig.arrays[0].name)


def parse_listener(text: str, rig: Rig, where: str, other_mend: str = "") -> Pose:
    """A listener at "X,Y,Z" who faces +x."""
    numbers = [to_number(part) for part in text.strip("[]() ").replace(",", " ").split()]
    if len(numbers) != 3 or None in numbers:
        raise UserError(
            f"{where}: '{text}' is not a place. Write X,Y,Z in metres, as in 4,5,1.5.{other_mend}"
        )
    check_places(np.array([numbers], float), rig, where)
    return Pose(np.array(numbers, float))


def check_places(positions: NDArray, rig: Rig, where: str) -> None:
    """Refuse places so far from the arrays that the unit must be wrong."""
    for array in (array for array in rig.arrays if not array.moves):
        if np.abs(positions - array.pose.position).max(initial=0) > MAX_SITE_M:
            raise UserError(f"{where}: over {MAX_SITE_M:g} m from array '{array.name}'. Give metres.")


def highest_sample_rate(rig: Rig, recording: Recording) -> int:
    """Among the arrays that are there at the start of the audio."""
    firsts: dict[str, AudioBlock] = {}
    for block in (item for item in recording if isinstance(item, AudioBlock)):
        firsts.setdefault(block.array, block)
        if len(firsts) == len(rig.arrays) or block.t > next(iter(firsts.values())).t + _PATIENCE_S:
            break
    if not firsts:
        raise UserError("the input holds directions but no audio. Record the arrays' audio topics too.")
    return max(block.sample_rate for block in firsts.values())


def extract(
    rig: Rig, recording: Recording, sources: Sources, extractor: AnyExtractor
) -> Iterator[tuple[float, dict[int, NDArray]]]:
    """Pieces of each source's signal, by id, with the time of their first sample."""
    for t, count, moment in _moments(rig, recording, sources, extractor.framing, extractor.needs_cleaning):
        yield t, {identity: samples[:count] for identity, samples in extractor(moment).items()}


def sounds(rig: Rig, recording: Recording, sources: Sources, extractor: AnyExtractor) -> Iterator[Sound]:
    """The same pieces, with what is known of each."""
    describe = Describer(extractor.framing, whole=True)
    for _, count, moment in _moments(rig, recording, sources, extractor.framing, extractor.needs_cleaning):
        for sound in describe(moment, extractor(moment)):
            yield dataclasses.replace(sound, samples=sound.samples[:count])


def render(
    rig: Rig, recording: Recording, sources: Sources, renderer: Renderer, listener: Callable[[float], Pose]
) -> Iterator[tuple[float, NDArray]]:
    """Pieces of what the listener hears, with the time of their first sample."""
    for t, count, moment in _moments(rig, recording, sources, renderer.framing):
        yield t, renderer(moment, listener(moment.t))[:count]


def _moments(
    rig: Rig, recording: Recording, sources: Sources, framing: Framing, clean: bool = False
) -> Iterator[tuple[float, int, Moment]]:
    """Each moment, after the start and the length of the piece that it completes."""
    playhead = Playhead(
        rig, framing, recording.poses, sources, lookahead=MAX_DELAY_S, patience=_PATIENCE_S, clean=clean
    )
    for block in _short_blocks(rig, recording):
        for moment in playhead.push(block):
            yield moment.t - framing.hop_s, framing.hop, moment
    for moment in playhead.flush():
        t = moment.t - framing.hop_s
        yield t, playhead.samples_left(t), moment
    _report(rig, playhead, framing.hop_s)


def _short_blocks(rig: Rig, recording: Recording) -> Iterator[AudioBlock]:
    """The audio, with long blocks cut up and interleaved. Whole, they would outlast the patience."""
    offsets = {array.name: array.time_offset for array in rig.arrays}

    def start(block: AudioBlock) -> float:
        return block.t + offsets[block.array]

    held: list[AudioBlock] = []
    for block in (item for item in recording if isinstance(item, AudioBlock)):
        while held and (start(held[0]) <= start(block) or any(h.array == block.array for h in held)):
            yield held.pop(0)
        pieces = short_pieces(block)
        yield from pieces[:1]
        held = sorted(held + pieces[1:], key=start)
    yield from held


def _report(rig: Rig, playhead: Playhead, hop_s: float) -> None:
    if not playhead.heard:
        unplaced = next((array for array in rig.arrays if playhead.left_out[array.name, "pose"]), None)
        if unplaced:
            raise UserError(f"{rig.label}: array '{unplaced.name}': {describe_missing_pose(unplaced, rig)}")
    for (name, missing), count in playhead.left_out.items():
        if count > 2:  # streams seldom end on the same frame
            log.warning(
                "array '%s' is left out for %.1f s, in which it has no %s.", name, count * hop_s, missing
            )
    for name, stream in playhead.streams.items():
        if stream.stats.gaps:
            log.warning("array '%s': silence fills %.2f s of lost audio.", name, stream.stats.lost_s)
        if stream.stats.jumps:
            log.warning("array '%s': its stamps jump. Where they repeat, only the first audio counts.", name)
        if stream.stats.not_finite:
            log.warning("array '%s': mended %d samples that are not finite.", name, stream.stats.not_finite)
