"""One array's front end: it feeds the estimator clean audio from the channels that work."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from itertools import compress, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking import plugin_host, plugins
from doa_tracking.errors import UserError
from doa_tracking.frontend import cleaning
from doa_tracking.frontend.cells import Cutter
from doa_tracking.frontend.channel_health import ChannelHealth
from doa_tracking.frontend.delays import aligner_for
from doa_tracking.frontend.dropouts import Dropouts
from doa_tracking.frontend.echo import EchoCanceller, process_beside_echo
from doa_tracking.frontend.sequencer import Block, Sequencer
from doa_tracking.frontend.stats import FrontEndStats, Learnt, describe_channel
from doa_tracking.rig.limits import check_input
from doa_tracking.rig.model import ArrayConfig, PluginChoice
from doa_tracking.types import STEP_S, ChannelState, DoaFrame, changed

_STATES = {state.value: state for state in ChannelState}


class FrontEnd:
    """Blocks of any size in, named frames out. Frames end on the tracker's steps while the stamps keep
    pace with the samples, and follow the stamps when they drift."""

    def __init__(
        self,
        array: ArrayConfig,
        sample_rate: int,
        speed_of_sound: float = 343.0,
        stats: FrontEndStats | None = None,
    ) -> None:
        if array.microphones is None:
            raise UserError(f"array '{array.name}' gets audio, so it needs `preset` or `microphones`.")
        highest = max((*array.channels, *(array.playback or ())), default=0)
        check_input(array, sample_rate, array.channel_count or highest + 1)
        count = len(array.microphones)
        self.array = array
        self.sample_rate = sample_rate
        self.stats = stats or FrontEndStats()
        self.stats.channels = (ChannelState.OK,) * count
        self._setup = plugins.ArraySetup(array.microphones, sample_rate, speed_of_sound, array.masks)
        self._channels = list(array.channels or range(count))
        self._gains = np.array(array.gains, np.float32) if set(array.gains) - {1.0} else None
        self._width = -1  # the number of input channels that was last checked
        self._playback: tuple[int, ...] = ()
        self._sequencer = Sequencer(sample_rate, self.stats)
        self._cutter = Cutter(sample_rate)
        self._dropouts = Dropouts(sample_rate, self.stats)
        self._align = aligner_for(array.delay_samples)
        self._offsets = cleaning.OffsetRemover()
        self._health = ChannelHealth(array.microphones, sample_rate)
        self._canceller: EchoCanceller | None = None  # built when something is first played
        self._matched: NDArray | None = None
        self._choice = array.estimator
        self._working = tuple(range(count))
        try:
            self._estimator: plugins.Estimator | None = self._build(self._choice, self._working)
        except UserError as error:
            raise UserError(f"array '{array.name}', estimator '{self._choice.name}': {error}") from error
        self._fed = 0  # samples given to this estimator
        self.refusal = ""  # why the working channels have no estimator

    @property
    def params(self) -> Any:
        """The estimator's parameters."""
        return plugins.resolve("estimator", self._choice)[1]

    def process(self, t: float, samples: NDArray, playback: NDArray | None = None) -> list[DoaFrame]:
        """Take samples, shaped (samples, all input channels), of which the first has the stamp `t`.
        `playback` is what the robot played meanwhile, sample for sample, if no input channel has it.

        Raises `UserError` for the wrong number of channels, and `PluginError` if the estimator fails.
        """
        if samples.shape[1] != self._width:
            check_input(self.array, self.sample_rate, samples.shape[1])
            self._width, self._playback = samples.shape[1], self.array.playback_channels(samples.shape[1])
        self.stats.blocks += 1
        if not len(samples):
            return []
        # A copy, with a row per microphone and a last one for the playback.
        chosen = np.zeros((len(self._channels) + 1, len(samples)), np.float32)
        for row, channel in enumerate(self._channels):
            chosen[row] = samples[:, channel]
        for channel in self._playback:
            chosen[-1] += samples[:, channel]
        if playback is not None:
            chosen[-1] += playback
        return self._frames(self._sequencer.add(t + self.array.time_offset, chosen.T))

    def flush(self) -> list[DoaFrame]:
        """The frames of blocks that still wait for a missing one."""
        return self._frames(self._sequencer.flush())

    def work_ahead(self) -> None:
        """Between blocks, so that the next one's frame comes sooner. It raises what `process` does."""
        if self._estimator and hasattr(self._estimator, "work_ahead"):
            try:
                self._estimator.work_ahead()
            except Exception as error:
                raise self._failure(error) from error

    def tune(self, values: Mapping[str, Any]) -> None:
        """Change the estimator's parameters, or raise `UserError` and change nothing."""
        choice, params, live = plugin_host.retune("estimator", self._choice, values)
        if not live:
            self._build(choice, tuple(range(len(self._channels))))
            self._drop_estimator()
        elif self._estimator:
            self._estimator.params = params
        self._choice = choice

    def problems(self, describe: Callable[[int, ChannelState], str] = describe_channel) -> list[str]:
        """What is wrong now, in sentences. `describe` may know more of a channel, or excuse it."""
        states = zip(self._channels, self.stats.channels, strict=True)
        faults = list(filter(None, (describe(channel, state) for channel, state in states)))
        return [*faults, self.refusal] if self.refusal else faults

    def learnt(self) -> Learnt:
        """How the array differs from its rig entry, as far as the sound has shown."""
        size, gains = 1.0, np.ones(len(self._channels)) if self._matched is None else self._matched.copy()
        if self._estimator and hasattr(self._estimator, "learnt"):
            size, factors = self._estimator.learnt()
            gains[list(self._working)] *= factors
        return Learnt(size, tuple(gains.tolist()), self._canceller.removed_db if self._canceller else None)

    def _frames(self, blocks: list[Block]) -> list[DoaFrame]:
        frames = []
        for block in blocks:
            if block.after_jump:
                self._drop_estimator()
            for t, cells in list(self._cutter.cut(block)):
                frames += self._estimate(t, *self._clean(self._dropouts.fill(cells)))
        return frames

    def _clean(self, cells: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray | None]:
        """Mended cells; per cell and microphone, its state and whether to use it; and the echo's shares."""
        cells, means, centred, repaired, clipped = cleaning.prepare(cells, self._gains)
        cells, played = cells[:-1], cells[-1]
        states, factors = self._health.judge(centred)
        cells = self._offsets.remove(cells, means)
        if self._align:
            cells = self._align(cells.reshape(len(cells), -1)).reshape(cells.shape)
        usable = np.logical_not(states)
        if repaired is not None:
            usable[(repaired > cells.shape[2] // 2).all(1)] = False
        if self._canceller is None and np.count_nonzero(played):
            self._canceller = EchoCanceller(len(cells), self.sample_rate)
        echo = self._canceller.cancel(cells, played, usable) if self._canceller else None
        if factors is not None:
            cells *= factors.T[..., None]
        self._matched = None if factors is None else factors[-1]
        if clipped is not None:
            states[clipped & usable] = ChannelState.CLIPPED
        if repaired is not None:
            states[repaired > 0] = ChannelState.NOT_FINITE
            self.stats.not_finite += int(repaired.sum())
        if clipped is not None:
            self.stats.clipped += int((states == ChannelState.CLIPPED).any(1).sum())
        return cells, states, usable, echo

    def _estimate(
        self, t: float, cells: NDArray, states: NDArray, usable: NDArray, echo: NDArray | None
    ) -> list[DoaFrame]:
        """Cut the cells where a channel changes its state, as each frame reports the states."""
        cell_s = cells.shape[2] / self.sample_rate
        rows = list(zip(states.tolist(), usable.tolist(), strict=True))
        changes = (k for k in range(1, len(rows)) if rows[k] != rows[k - 1])
        frames = []
        for first, last in pairwise([0, *changes, len(rows)]):
            self.stats.channels = tuple(map(_STATES.__getitem__, rows[first][0]))
            working = tuple(compress(range(len(cells)), rows[first][1]))
            estimator = self._estimator_for(working) if working else None
            if estimator:
                chosen = (
                    cells[:, first:last] if len(working) == len(cells) else cells[list(working), first:last]
                )
                samples, shares = (
                    chosen.reshape(len(working), -1).T,
                    None if echo is None else echo[first:last],
                )
                frames += self._run(estimator, t + first * cell_s, samples, shares)
            else:  # the array is alive, and says why it hears nothing
                frames += [self._named(DoaFrame(t, STEP_S), (k + 1) * cell_s) for k in range(first, last)]
        return frames

    def _run(
        self, estimator: plugins.Estimator, t: float, samples: NDArray, echo: NDArray | None
    ) -> list[DoaFrame]:
        shift = t - self._fed / self.sample_rate
        self._fed += len(samples)
        try:
            return [self._named(frame, shift) for frame in process_beside_echo(estimator, samples, echo)]
        except Exception as error:
            raise self._failure(error) from error

    def _failure(self, error: Exception) -> plugin_host.PluginError:
        self.stats.errors += 1
        self._drop_estimator()
        return plugin_host.PluginError("estimator", self._choice, error)

    def _named(self, frame: DoaFrame, shift: float) -> DoaFrame:
        frame = frame if type(frame) is DoaFrame else DoaFrame(**vars(frame))
        t = frame.t + shift
        step = round(t / STEP_S) * STEP_S
        t = step if abs(t - step) < 2 / self.sample_rate else t  # steps may fall between samples
        return changed(frame, t=t, array=self.array.name, channels=self.stats.channels)

    def _estimator_for(self, working: tuple[int, ...]) -> plugins.Estimator | None:
        if working != self._working:
            self._working = working
            self._drop_estimator()
        if self._estimator is None and not self.refusal:
            try:
                self._estimator = self._build(self._choice, working)
            except UserError as error:
                self.refusal = f"the {len(working)} working channel(s) give no directions: {error}"
        return self._estimator

    def _build(self, choice: PluginChoice, working: tuple[int, ...]) -> plugins.Estimator:
        microphones = self._setup.microphones.select(working)
        if len(working) < 2 or not microphones.patterns[:, 0].any():
            raise UserError("that takes two channels, and in ambisonics W must be one of them.")
        setup = dataclasses.replace(self._setup, microphones=microphones)
        return plugin_host.construct("estimator", choice, lambda: plugins.make_estimator(choice, setup))

    def _drop_estimator(self) -> None:
        self._estimator, self._fed, self.refusal = None, 0, ""
