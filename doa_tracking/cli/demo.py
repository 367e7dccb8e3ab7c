"""Track two walking talkers in a simulated room. Nothing is downloaded.

The room plays through the live ROS 2 nodes, hidden from other hosts, and RViz 2 opens where there is
one. With no ROS, the same room is tracked offline. The audio, the rig, the truth, the tracks and a
picture of the tracks over the truth are left in a folder.
"""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from doa_tracking import offline, ros
from doa_tracking.errors import UserError
from doa_tracking.evaluation.metrics import score
from doa_tracking.evaluation.plots import plot_tracks
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.output import replace_when_done
from doa_tracking.io.tables import write_tracks
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.ros.running.domain import private_domain
from doa_tracking.ros.running.plan import plan_nodes
from doa_tracking.ros.views.terminal import TrackPrinter
from doa_tracking.simulation.demo import write_demo
from doa_tracking.types import TrackSet

_MARK = ".doa-tracking-demo"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", metavar="DIR", type=Path, default=Path("out/demo"), help="default: %(default)s"
    )
    parser.add_argument("--no-rviz", action="store_true", help="do not open RViz 2")


def run(args: argparse.Namespace) -> int:
    folder = _claim(args.out)
    print("Simulating a room with four arrays and two walking talkers.", flush=True)
    rig = load_rig(write_demo(folder))
    if ros.missing():
        print(f"Tracking offline, without the nodes: {ros.missing()}.")
        steps = _track_offline(rig)
    else:
        steps = _track_live(rig, rviz=not args.no_rviz)
    with replace_when_done(folder / "tracks.csv") as table:
        write_tracks(table, steps)
    with replace_when_done(folder / "tracks.png") as picture:
        plot_tracks(picture, rig, folder / "tracks.csv", folder / "truth.csv")
    result = score(folder / "truth.csv", folder / "tracks.csv")
    if result.rmse is None:
        raise UserError("the demo found no talker. The warnings above, if any, say why.")
    print(f"Recall {result.recall:.2f}, precision {result.precision:.2f}, RMS error {result.rmse:.2f} m.")
    print(f"The tracks over the truth: {folder / 'tracks.png'}")
    print(f"The same room offline: doa-tracking track {rig.path} --out tracks.csv")
    return 0


def _claim(folder: Path) -> Path:
    """The demo writes a rig.yaml and the like, so it must not be let loose in a user's own folder."""
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _MARK).exists():
        raise UserError(f"{folder} holds files that are not the demo's. Choose a new folder with --out.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()
    return folder


def _track_offline(rig: Rig) -> list[TrackSet]:
    show = TrackPrinter()
    return list(offline.track_recording(rig, open_files(rig), watch=lambda step, _: show(step)))


def _track_live(rig: Rig, rviz: bool) -> list[TrackSet]:
    from doa_tracking.ros.running.compose import Composition
    from doa_tracking.ros.running.process import Process
    from doa_tracking.ros.views.rviz import rviz_window

    steps: list[TrackSet] = []
    with private_domain() as domain, Process() as process, rviz_window(process, rig, rviz):
        nodes = Composition(process, rig, plan_nodes(rig))
        assert nodes.fusion and nodes.player
        nodes.fusion.step_callbacks += [TrackPrinter(), steps.append]
        print(
            f"Playing it through the live nodes, with ROS_DOMAIN_ID={domain}. Positions are x y z.",
            flush=True,
        )
        nodes.spin(only_files=True)
    if process.interrupted:
        raise KeyboardInterrupt
    start = nodes.player.start or 0.0
    return [replace(step, t=step.t - start) for step in steps]
