"""A simulation as a folder that the other commands read: audio, poses, rig.yaml and truth.csv."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import yaml
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from doa_tracking.geometry import Pose, rpy_deg, to_angles, unit
from doa_tracking.rig.bodies import Sphere
from doa_tracking.rig.presets import PRESETS
from doa_tracking.simulation.scene import Scene, SceneArray
from doa_tracking.simulation.simulate import TRUTH_STEP_S, Simulation

_FLAC_CHANNELS = 8


def write_simulation(simulation: Simulation, folder: Path) -> Path:
    """Write everything into `folder`, and return the rig's path."""
    scene = simulation.scene
    folder.mkdir(parents=True, exist_ok=True)
    rig: dict[str, Any] = {"speed_of_sound": float(scene.speed_of_sound)}
    if scene.bounds:
        rig["bounds"] = {"min": [0, 0, 0], "max": _rounded(scene.room.size)}
    if scene.source_height is not None:
        rig["source_height"] = float(scene.source_height)
    rng = np.random.default_rng([scene.seed, 4])
    rig["arrays"] = [
        _write_array(simulation, array, _pose_error(scene, rng), folder) for array in scene.arrays
    ]
    _write_truth(simulation, folder / "truth.csv")
    path = folder / "rig.yaml"
    path.write_text(yaml.safe_dump(rig, sort_keys=False, default_flow_style=None), encoding="utf-8")
    return path


def _write_array(simulation: Simulation, array: SceneArray, error: Pose, folder: Path) -> dict[str, Any]:
    """Write an array's files, and return its entry in the rig."""
    scene = simulation.scene
    entry: dict[str, Any] = {"name": array.name}
    if isinstance(array.layout, str):
        entry["preset"] = array.layout
    elif array.steering:
        entry["steering"] = str(array.steering.resolve())
    else:
        entry["microphones"] = _rounded(array.layout.positions)
        if isinstance(array.layout.body, Sphere):
            entry["baffle"] = "sphere"
    samples = _as_delivered(array, simulation.audio[array.name])
    if array.name in simulation.playback:
        channels = PRESETS[array.layout].playback if isinstance(array.layout, str) else ()
        if not channels:
            entry["channels"] = list(_channels(array))
            entry["playback"], channels = samples.shape[1], (samples.shape[1],)
            samples = np.pad(samples, ((0, 0), (0, 1)))
        samples[:, channels] = simulation.playback[array.name][:, None]
    entry["audio"] = _write_audio(folder, array.name, samples, scene.sample_rate)
    for k, image in enumerate(simulation.images.get(array.name, ())):
        _write_audio(folder, f"{array.name}.source_{k}", _as_delivered(array, image), scene.sample_rate)
    if array.motion.moves:
        entry["poses"] = f"{array.name}.tum"
        times = np.append(simulation.times, simulation.times[-1] + TRUTH_STEP_S)
        poses = [array.motion.pose_at(t) @ error for t in times]
        rows = [[t, *pose.position, *pose.quaternion] for t, pose in zip(times, poses, strict=True)]
        np.savetxt(folder / entry["poses"], rows, "%.6f")
    else:
        pose = array.motion.pose_at(0.0) @ error
        entry["position"] = _rounded(pose.position)
        entry["rpy_deg"] = _rounded(
            rpy_deg(pose.rotation) if scene.rotation_error_deg else array.motion.rpy_deg[0]
        )
    for own in (array.fan, array.loudspeaker):
        if own and own.mask_deg:
            azimuth, elevation = _rounded(np.degrees(to_angles(own.position)))
            cone = {"azimuth_deg": azimuth, "elevation_deg": elevation, "radius_deg": float(own.mask_deg)}
            entry.setdefault("ignore", []).append(cone)
    return entry


def _channels(array: SceneArray) -> tuple[int, ...]:
    layout = array.layout
    return PRESETS[layout].channels if isinstance(layout, str) else tuple(range(len(layout)))


def _as_delivered(array: SceneArray, samples: NDArray) -> NDArray:
    """The channels as the device delivers them, with silence where it has no microphone."""
    count = PRESETS[array.layout].channel_count if isinstance(array.layout, str) else samples.shape[1]
    delivered = np.zeros((len(samples), count), samples.dtype)
    delivered[:, _channels(array)] = samples
    return delivered


def _write_audio(folder: Path, stem: str, samples: NDArray, rate: int) -> str:
    name = stem + (".flac" if samples.shape[1] <= _FLAC_CHANNELS else ".wav")
    soundfile.write(str(folder / name), samples, rate, "PCM_24")
    return name


def _write_truth(simulation: Simulation, path: Path) -> None:
    positions = [source.motion.positions_at(simulation.times) for source in simulation.scene.sources]
    lines = ["t,id,x,y,z,active"]
    for step, t in enumerate(simulation.times):
        for k, path_of_source in enumerate(positions):
            x, y, z = path_of_source[step]
            lines.append(f"{t:.2f},{k},{x:.3f},{y:.3f},{z:.3f},{int(simulation.active[k, step])}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _pose_error(scene: Scene, rng: np.random.Generator) -> Pose:
    """A shift and a turn of exactly the scene's sizes, in random directions."""
    shift, axis = unit(rng.normal(size=(2, 3)))
    turn = Rotation.from_rotvec(axis * np.radians(scene.rotation_error_deg))
    return Pose(shift * scene.position_error, turn.as_matrix())


def _rounded(values: ArrayLike) -> list[Any]:
    return (np.round(np.asarray(values, float), 5) + 0.0).tolist()
