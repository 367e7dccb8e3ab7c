"""From NumPy arrays to a picture of the tracks. It needs no ROS and no files.

python numpy_to_plot.py tracks.png
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import doa_tracking as dt

RATE, SECONDS = 16000, 8
SQUARE = 0.04 * np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)])
PLACES = {"m1": (0.5, 0.5, 1.0), "m2": (5.5, 0.5, 1.0), "m3": (3.0, 4.5, 1.0)}


def walk(t: np.ndarray) -> np.ndarray:
    return np.column_stack([3 + 1.5 * np.cos(0.5 * t), 2.3 + np.sin(0.5 * t), np.full(len(t), 1.6)])


def record(microphones: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A stand-in for your audio, shaped (samples, channels): bursts of noise from the walker, in free air."""
    t = np.arange(SECONDS * RATE) / RATE
    sound = np.random.default_rng(0).normal(0, 0.1, len(t)) * (t % 0.3 > 0.15)
    distances = np.linalg.norm(walk(t) - microphones[:, None], axis=-1)
    heard = np.column_stack([np.interp(t - metres / 343, t, sound) / metres for metres in distances])
    return heard + rng.normal(0, 1e-4, heard.shape)


def main(picture: str) -> None:
    rig = dt.Rig.from_dict(
        {
            "bounds": {"min": [0, 0, 0], "max": [6, 5, 2.8]},
            "arrays": [{"name": name, "microphones": SQUARE, "position": at} for name, at in PLACES.items()],
        }
    )
    rng = np.random.default_rng(1)
    audio = {name: record(SQUARE + at, rng) for name, at in PLACES.items()}

    trails: dict[int, list[np.ndarray]] = {}
    for step in dt.track(rig, audio, sample_rate=RATE):
        for track in step.tracks:
            if track.position is not None:  # otherwise only track.direction is known
                trails.setdefault(track.id, []).append(np.append(step.t, track.position))

    plt.plot(*walk(np.linspace(0, SECONDS))[:, :2].T, color="0.8", linewidth=6, label="the walker")
    plt.plot(*np.array(list(PLACES.values()))[:, :2].T, "k^", label="arrays")
    for number, trail in trails.items():
        times, positions = np.array(trail)[:, 0], np.array(trail)[:, 1:]
        error = np.median(np.linalg.norm(positions - walk(times), axis=1))
        print(f"track {number}: {len(times)} steps, median error {error:.2f} m")
        plt.plot(positions[:, 0], positions[:, 1], ".", label=f"track {number}")
    plt.gca().set(aspect="equal", xlabel="x, m", ylabel="y, m")
    plt.legend()
    plt.savefig(picture)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "tracks.png")
