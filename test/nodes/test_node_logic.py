"""The parts of the nodes that need no ROS."""

import os
from pathlib import Path

import numpy as np
import pytest

from doa_tracking.errors import UserError
from doa_tracking.rig.load import parse_rig
from doa_tracking.ros.diagnostics.status import Drops, Level, RecentFrames, array_status, why_no_tracks
from doa_tracking.ros.running.domain import private_domain
from doa_tracking.ros.running.plan import plan_nodes, share_out
from doa_tracking.ros.views.terminal import TrackLog, TrackPrinter
from doa_tracking.types import DoaFrame, Track, TrackSet

INPUTS = {
    "file": {"audio": "a.wav"},
    "card": {"device": "USB"},
    "both": {"audio": "b.wav", "topic": "/mic"},
}
RIG = parse_rig(
    {"arrays": [{"name": name, "preset": "ambix", **source} for name, source in INPUTS.items()]},
    Path("rig.yaml"),
)


@pytest.mark.parametrize(
    ("arrays", "fusion", "names"),
    [
        ("", True, "fusion doa_file doa_card capture_card doa_both player"),
        ("both, card", False, "doa_card capture_card doa_both"),
        ("none", True, "fusion"),
    ],
)
def test_a_host_runs_only_what_its_arrays_need(arrays, fusion, names):
    assert [plan.name for plan in plan_nodes(RIG, arrays, fusion)] == names.split()


def test_players_on_different_hosts_have_different_names():
    rig = parse_rig({"arrays": [{"name": n, "preset": "ambix", "audio": "a.wav"} for n in "ab"]}, Path("r"))
    assert [plan_nodes(rig, arrays)[-1].name for arrays in "ab"] == ["player_a", "player_b"]


def test_a_live_input_wins_over_files():
    assert plan_nodes(RIG)[-1].parameters == {"arrays": "file"}


@pytest.mark.parametrize(("arrays", "message"), [("crad", "Did you mean 'card'"), ("none", "nothing to run")])
def test_a_wrong_choice_of_arrays_is_refused(arrays, message):
    with pytest.raises(UserError, match=message):
        plan_nodes(RIG, arrays, fusion=False)


def heard(count=60, level_db=-40.0, activity=1.0, candidates=1):
    return [DoaFrame(0.0, 0.05, strengths=np.ones(candidates), level_db=level_db, activity=activity)] * count


@pytest.mark.parametrize(
    ("first", "second", "usable", "level", "reason"),
    [
        ([], [], "", Level.ERROR, "no array sends"),
        (heard(), heard(), "", Level.ERROR, "all directions are dropped"),
        (heard(level_db=-200, activity=0), [], "a", Level.WARN, "digital silence"),
        (heard(activity=0), heard(activity=0), "ab", Level.OK, "no sound above the noise floor"),
        (heard(5), heard(5), "ab", Level.OK, "too brief"),
        (heard(candidates=0), heard(candidates=0), "ab", Level.WARN, "from no direction"),
        (heard(activity=0), heard(), "ab", Level.WARN, "only b hears"),
        (heard(), heard(), "ab", Level.WARN, "agree on no place"),
    ],
)
def test_the_reason_for_no_tracks_is_the_first_stage_that_fails(first, second, usable, level, reason):
    found_level, found = why_no_tracks({"a": first, "b": second}, list(usable))
    assert found_level == level and reason in found


def test_an_arrays_status_gives_its_rate_latency_and_mean_power():
    recent = RecentFrames()
    for k in range(200):
        recent.add(DoaFrame(0.0, 0.05, level_db=-20.0 if k % 2 else -200.0), 0.03, now=0.05 * k)

    status = array_status("m1", recent, [], {"late": 2, "gaps": 0}, now=10.0)
    assert status.level == Level.OK
    assert status.values["rate_hz"] == pytest.approx(20)
    assert status.values["latency_ms"] == pytest.approx(30)
    assert status.values["level_db"] == pytest.approx(-23, abs=0.1)
    assert status.values["dropped"] == status.values["dropped_late"] == 2
    assert array_status("m1", recent, ["gone."], {}, now=12.0).level == Level.ERROR


def test_a_drop_is_news_only_for_a_while():
    drops = Drops()
    assert not drops.problems({"late": 0}, now=0)
    assert "late" in drops.problems({"late": 3}, now=1)[0]
    assert not drops.problems({"late": 3}, now=10)


def test_tracks_are_printed_twice_a_second_and_logged_at_birth_and_death(capsys):
    tracks = Track(1, np.array([1.0, -2.0, 3.0])), Track(2, direction=np.array([0.0, 1.0, 0.0]), array="m1")
    said = []
    listeners = TrackPrinter(), TrackLog(said.append)
    for k in range(1, 61):
        for listener in listeners:
            listener(TrackSet(1.8e9 + 0.05 * k, tracks if k <= 20 else ()))

    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    both = "#1 ( 1.00 -2.00 3.00) +-0.00 m #2 azimuth 90 elevation 0 deg from m1"
    assert lines == [f"0.5 s {both}", f"1.0 s {both}", "1.5 s no tracks"]
    assert [line.split()[0] for line in said] == ["New", "New", "Track", "Track"]


def test_private_domains_differ_and_leave_the_environment_as_it_was(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    before = dict(os.environ)
    with private_domain() as first, private_domain() as second:
        assert first != second == int(os.environ["ROS_DOMAIN_ID"])
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert "ROS_STATIC_PEERS" not in os.environ
    assert dict(os.environ) == before


@pytest.mark.parametrize("cores", [1, 2, 3, 64])
@pytest.mark.parametrize("count", [1, 12, 13, 24, 25, 256])
def test_many_arrays_are_shared_among_processes_with_their_cards(count, cores):
    arrays = [{"name": f"m{k}", "preset": "ambix", **INPUTS[["file", "card"][k % 2]]} for k in range(count)]
    for k, array in enumerate(arrays):
        array.update({"device": f"hw:{k}"} if "device" in array else {})
    plans = plan_nodes(parse_rig({"arrays": arrays}, Path("r")))
    shares = [{plan.name for plan in share} for share in share_out(plans, cores)]

    assert len(shares) == min(cores, -(-count // 12))
    assert sorted(name for share in shares for name in share) == sorted(plan.name for plan in plans)
    assert {"fusion", "player"} <= shares[0]
    loads = [sum(name.startswith("doa_") for name in share) for share in shares]
    assert 0 < loads[0] == min(loads) and max(loads) - min(loads[1:], default=loads[0]) <= 1
    assert all(name.replace("capture", "doa") in share for share in shares for name in share)
