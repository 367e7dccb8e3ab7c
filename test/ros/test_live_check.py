"""`check` on live topics."""

import numpy as np
import soundfile
from small_room import write_room


def test_check_listens_to_topics(ros, tmp_path):
    rig = write_room(tmp_path)
    samples, rate = soundfile.read(rig.arrays[1].audio[0])
    soundfile.write(rig.arrays[1].audio[0], samples * np.array([1, 1, 1, 0]), rate)
    ros.start("player_node", rig=rig.path, loop=True, wait_for_fusion=False)
    check = ros.execute("doa-tracking", "check", rig.path, "--live", "--seconds", 4)
    ros.wait(lambda: check.poll() is not None)
    assert check.returncode == 1, check.output
    assert "m1: no findings" in check.output
    assert "Channel 3: dead" in check.output
