"""The two plugin interfaces, and loading by name, by entry point or as `module:Class`."""

from __future__ import annotations

import dataclasses
import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any, Literal, Protocol

from numpy.typing import NDArray

from doa_tracking import parameters
from doa_tracking.errors import UserError, suggest
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig, Mask, PluginChoice, Rig
from doa_tracking.types import DoaFrame, Observation, Track

Role = Literal["estimator", "tracker"]

# Named here and not as entry points, since a CMake install writes none.
BUILT_IN: dict[Role, dict[str, str]] = {
    "estimator": {
        "direct_path": "doa_tracking.estimators.direct_path:DirectPath",
        "intensity": "doa_tracking.estimators.intensity:Intensity",
        "esprit": "doa_tracking.estimators.esprit:Esprit",
        "phase_ls": "doa_tracking.estimators.phase_ls:PhaseLeastSquares",
        "delay_and_sum": "doa_tracking.estimators.steered_power:DelayAndSum",
        "srp_phat": "doa_tracking.estimators.steered_power:SrpPhat",
        "magnitude_response": "doa_tracking.estimators.magnitude_response:MagnitudeResponse",
    },
    "tracker": {
        "consensus": "doa_tracking.trackers.consensus:Consensus",
        "intersection": "doa_tracking.trackers.kalman.intersection:Intersection",
        "ekf_sph": "doa_tracking.trackers.kalman.spherical:EkfSph",
        "ukf_sph": "doa_tracking.trackers.kalman.spherical:UkfSph",
        "ukf_vmf": "doa_tracking.trackers.kalman.spherical:UkfVmf",
        "ukf_naive": "doa_tracking.trackers.kalman.spherical:UkfNaive",
        "ekf_pda": "doa_tracking.trackers.kalman.pda:EkfPda",
        "wrapped_kalman": "doa_tracking.trackers.kalman.wrapped:WrappedKalman",
        "position_kalman": "doa_tracking.trackers.kalman.position:PositionKalman",
        "particle": "doa_tracking.trackers.particle:Particle",
    },
}


@dataclass(frozen=True)
class ArraySetup:
    """What an estimator is told about its input.

    Attributes
    ----------
    microphones : Microphones
        It has `positions`, shaped (microphones, 3), in metres in the array's frame; the `ambiguity` and
        `axis` to copy into each frame; and ``steering(frequencies, directions, speed_of_sound)``, the
        spectra of unit plane waves, shaped (frequencies, directions, microphones).
    sample_rate : int
        In Hz.
    speed_of_sound : float
        In metres per second.
    masks : tuple of Mask
        The `ignore` cones, each a unit `direction` and a `radius` in radians. Candidates within them are
        dropped afterwards in any case.
    """

    microphones: Microphones
    sample_rate: int
    speed_of_sound: float = 343.0
    masks: tuple[Mask, ...] = ()


class Estimator(Protocol):
    """Audio to directions. Built as `Class(params, setup)`; the class attribute `Params` is its dataclass.

    Optional members: `check(params, microphones)`, a static method that raises `UserError` for an
    array that the method cannot serve; and `provides(params)`, a static method that names the
    optional `DoaFrame` fields that it fills.
    """

    params: Any

    def process(self, samples: NDArray) -> list[DoaFrame]:
        """Take the next samples of the array.

        Parameters
        ----------
        samples : (samples, microphones) ndarray
            Float32, of any length, with no DC offset and no NaN.

        Returns
        -------
        list of DoaFrame
            The frames that they complete. `t` counts in seconds from the first sample ever given.
        """


class Tracker(Protocol):
    """Directions to tracks. Built as `Class(params, rig)`; the class attribute `Params` is its dataclass.

    The constructor raises `UserError` for a rig that the method cannot serve. Optional members:
    `needs`, the optional `DoaFrame` fields that it cannot work without; `activity_map()`, which
    gives rows of x, y, z and activity; `notes()`, sentences on what it has had to assume; and,
    for `--smooth`, `keep_history()`, called before the first step, with `smoothed()`, which yields
    `(t, tracks)` for every step after the last.
    """

    params: Any

    def step(self, t: float, observations: Sequence[Observation]) -> Sequence[Track]:
        """Advance to the next multiple of 0.05 s.

        Parameters
        ----------
        t : float
            The step's time, in seconds.
        observations : sequence of Observation
            The frames that ended since the last step, each with its array's pose. There may be none.

        Returns
        -------
        sequence of Track
            The confirmed tracks at `t`, with ids from 0.
        """


def available(role: Role) -> dict[str, str]:
    """Each plugin's name and its `module:Class`. Nothing is imported, so a broken one does no harm."""
    outside = {point.name: point.value for point in entry_points(group=f"doa_tracking.{role}s")}
    return {**BUILT_IN[role], **{name: path for name, path in outside.items() if name not in BUILT_IN[role]}}


def load(role: Role, name: str) -> Any:
    """The plugin's class."""
    path = name if ":" in name else BUILT_IN[role].get(name.lower()) or available(role).get(name)
    if path is None:
        raise UserError(f"unknown {role} '{name}'. {suggest(name, available(role))}")
    module, _, attribute = path.partition(":")
    try:
        plugin = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise UserError(
            f"the {role} '{name}' ({path}) failed to load: {error!r}. Mend its package, or choose another."
        ) from error
    method = "process" if role == "estimator" else "step"
    if not dataclasses.is_dataclass(getattr(plugin, "Params", None)) or not hasattr(plugin, method):
        raise UserError(f"{path} is no {role}. Give it a `Params` dataclass and a `{method}` method.")
    return plugin


def resolve(role: Role, choice: PluginChoice) -> tuple[Any, Any]:
    """The chosen plugin's class and its checked parameters."""
    where = choice.where or role
    try:
        plugin = load(role, choice.name)
    except UserError as error:
        raise UserError(f"{where}: {error}") from error
    return plugin, parameters.build(plugin.Params, choice.values, where)


def make_estimator(choice: PluginChoice, setup: ArraySetup) -> Estimator:
    plugin, params = resolve("estimator", choice)
    if hasattr(plugin, "check"):
        plugin.check(params, setup.microphones)
    return plugin(params, setup)


def make_tracker(rig: Rig) -> Tracker:
    plugin, params = resolve("tracker", rig.tracker)
    return plugin(params, rig)


def check_estimator(array: ArrayConfig) -> frozenset[str]:
    """Refuse an estimator that cannot serve its array; return the optional fields that it fills."""
    if array.microphones is None:
        return frozenset()
    plugin, params = resolve("estimator", array.estimator)
    try:
        if hasattr(plugin, "check"):
            plugin.check(params, array.microphones)
    except UserError as error:
        raise UserError(f"array '{array.name}', estimator '{array.estimator.name}': {error}") from error
    return frozenset(plugin.provides(params) if hasattr(plugin, "provides") else ())


def check_pairing(rig: Rig) -> None:
    """Refuse, before any audio flows, an estimator that cannot feed the rig's tracker."""
    needs = frozenset(getattr(resolve("tracker", rig.tracker)[0], "needs", ()))
    for array in rig.arrays:
        missing = needs - check_estimator(array)
        if missing:
            raise UserError(
                f"the tracker '{rig.tracker.name}' needs {' and '.join(sorted(missing))} in each frame, which"
                f" the estimator '{array.estimator.name}' of array '{array.name}' does not give."
                " `doa-tracking plugins` lists what each one gives."
            )
