"""The player under a simulator's clock."""

from doa_tracking.msg import Audio
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from small_room import stamp

from doa_tracking.ros.nodes.player_node import PlayerNode


def test_the_files_start_again_when_the_clock_rewinds(ros, still_room):
    blocks, clock = ros.collect(Audio, "m1/audio"), ros.node.create_publisher(Clock, "/clock", 10)
    player = ros.add(PlayerNode, still_room, use_sim_time=True, arrays="m1", wait_for_fusion=False)

    def play_from(t):
        """The first block at about that time."""
        start = t
        while not (fresh := [block for block in blocks if start <= stamp(block) < start + 100]):
            t += 0.02
            assert t < start + 60
            message = Clock(clock=Time(seconds=t).to_msg())
            ros.wait(lambda m=message, now=t: clock.publish(m) or abs(player.seconds() - now) < 1e-3)
            ros.spin(0.005)
        return fresh[0]

    assert play_from(500.0).samples == play_from(10.0).samples
