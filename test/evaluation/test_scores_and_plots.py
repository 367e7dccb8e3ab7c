import json
import subprocess
import sys

import numpy as np
import pytest

from doa_tracking.cli import main
from doa_tracking.evaluation.metrics import score
from doa_tracking.evaluation.plots import plot_tracks
from doa_tracking.io.messages.markers.shapes import track_colour
from doa_tracking.io.tables import ROW_DTYPE, read_table
from doa_tracking.rig.load import parse_rig
from doa_tracking.types import Track, TrackSet


def table(*rows):
    """Rows of t, id, x and optionally active."""
    full = [(t, id_, x, 0, 0, np.nan, np.nan, np.nan, all(active)) for t, id_, x, *active in rows]
    return np.array(full, ROW_DTYPE)


def test_a_case_worked_by_hand():
    truth = table(*[(t, 0, 0, t != 4) for t in range(6)], (5, 1, 10))
    tracks = table((1, 7, 0.3), (2, 7, 0.4), (2, 8, 5), (3, 9, 0), (4, 9, 0), (5, 3, 0))
    result = score(truth, tracks)
    assert (result.recall, result.precision) == pytest.approx((4 / 6, 5 / 6))
    assert (result.rmse, result.rmse_all) == pytest.approx((0.25, np.sqrt(100.25 / 5)))
    assert result.gospa == pytest.approx((2 * 0.5**0.5 + 0.3 + 0.66**0.5) / 6)
    assert (result.id_switches, result.first_detection_s, result.missed_sources) == (1, 1, 1)
    assert result.coverage is None


def test_a_row_counts_neither_early_nor_stale():
    truth = table(*[(t, 0, 0) for t in (0.95, 1.0, 1.1, 1.15)])
    assert score(truth, table((1.0, 1, 0))).recall == 0.5


def test_nothing_to_compare_gives_no_figure():
    assert score(table(), table()).precision is None
    assert score(table(), table((0, 1, 0))).precision == 0
    assert (score(table((0, 0, 0)), table()).recall, score(table((0, 0, 0)), table()).rmse) == (0, None)


@pytest.mark.parametrize(
    ("true", "stated", "expected"),
    [((0.2, 0.05, 0.02),) * 2 + (0.95,), ((0.1, 0.05, 0),) * 2 + (0.95,), ((0.1,) * 3, (0.05,) * 3, 0.42)],
)
def test_coverage_tells_honest_covariances_from_bold_ones(true, stated, expected):
    errors = np.random.default_rng(0).normal(size=(1500, 3)) * true
    covariance = np.diag(np.square([*stated, 1, 1, 1]))
    steps = [TrackSet(t, (Track(1, error, covariance=covariance),)) for t, error in enumerate(errors)]
    assert score(table(*[(t, 0, 0) for t in range(1500)]), steps).coverage == pytest.approx(
        expected, abs=0.025
    )


def test_the_command_agrees_with_the_reference_scorer(data, tmp_path, capsys):
    truth, tracks = data / "scenes/three_talkers/truth.csv", tmp_path / "tracks.csv"
    rows, rng = read_table(truth), np.random.default_rng(0)
    noisy = [rows["t"] + 0.02, rows["id"] + 3 * (rows["t"] // 7), *(rng.normal(rows[k], 0.4) for k in "xyz")]
    kept = np.column_stack(noisy)[rng.random(len(rows)) < 0.5]
    np.savetxt(tracks, kept, "%g", ",", header="t,id,x,y,z", comments="")
    theirs = json.loads(subprocess.check_output([sys.executable, data / "score.py", truth, tracks]))
    assert main(["evaluate", str(truth), str(tracks), "--json"]) == 0
    assert theirs.items() <= json.loads(capsys.readouterr().out).items()


def test_the_command_will_not_draw_over_an_input_or_in_an_unknown_format(tmp_path, capsys):
    truth = tmp_path / "truth.csv"
    truth.write_text("t,id,x,y,z\n0,0,1,1,1\n")
    for picture, message in ((truth, "would change the input"), (tmp_path / "plot.txt", ".png")):
        assert main(["evaluate", str(truth), str(truth), "--plot", str(picture)]) == 2
        assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [truth]


@pytest.mark.parametrize("kind", ["position", "direction", "none"])
def test_a_plot_shows_the_track_in_its_colour(tmp_path, kind):
    image = pytest.importorskip("matplotlib.image")
    rig = parse_rig({"arrays": [{"name": "m1", "preset": "ambix"}]}, tmp_path / "rig.yaml")
    steps = [
        TrackSet(t, (Track(4, place if kind == "position" else None, direction=place),))
        for t, place in enumerate(np.linspace((1, 0, 0), (1, 2, 1), 0 if kind == "none" else 200))
    ]
    plot_tracks(tmp_path / "plot.png", rig, steps, table((0, 0, 1), (9, 0, 2)))
    coloured = np.abs(image.imread(tmp_path / "plot.png")[..., :3] - track_colour(4)).max(axis=-1) < 0.02
    halves = [half.sum() > 200 for half in np.array_split(coloured, 2, axis=1)]
    assert halves == [kind != "none"] * 2
