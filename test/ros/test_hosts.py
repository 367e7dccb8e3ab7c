"""Three computers on one switch, as network namespaces that have no way out."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from ament_index_python import get_package_prefix
from launch_harness import HAVE_LAUNCH, Family, launch_command, write_room

from doa_tracking.rig.load import load_rig
from doa_tracking.ros.running.plan import plan_nodes

MAX_BYTES_PER_S = 20_000
ROOM_S = 7.0
DISCOVERY_S = 7.0
"""Two processes may meet only at an announcement, 3 s on, and then take as long to trade their topics."""
HOSTS = {"hall": "m1", "kitchen": "m2", "desk": "m3"}
FUSION_HOST = "desk"


class Machine:
    """Lives as long as its `cat` waits for us, so nothing is left behind even if we are killed."""

    def __init__(self, cleanup):
        # With a /dev/shm in common, Fast DDS would go round the network.
        script = "mount -t tmpfs none /dev/shm && ip link set lo up && echo ready && exec cat"
        holder = subprocess.Popen(
            ["unshare", "--net", "--mount", "sh", "-c", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.pid = cleanup.enter_context(holder).pid
        if (answer := holder.stdout.readline().strip()) != "ready":
            pytest.skip(f"cannot make a network namespace, which takes root's privileges: {answer}")
        self.enter = ["nsenter", f"--target={self.pid}", "--net", "--mount"]

    def ip(self, arguments):
        command = [*self.enter, "ip", *arguments.split()]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout

    def traffic(self):
        """Bytes sent and received so far, with the headers of Ethernet, IP and UDP."""
        counts = json.loads(self.ip("-json -stats link show eth0"))[0]["stats64"]
        return counts["tx"]["bytes"] + counts["rx"]["bytes"]


class Network:
    def __init__(self, folder, cleanup):
        self._folder, self._cleanup, self._children = folder, cleanup, []
        self._switch = Machine(cleanup)
        self._switch.ip("link add br0 up type bridge mcast_snooping 0")
        self.hosts = {name: Machine(cleanup) for name in HOSTS}
        for number, (name, host) in enumerate(self.hosts.items(), 1):
            self._switch.ip(f"link add name {name} up type veth peer name eth0 netns {host.pid}")
            self.plug(name)
            host.ip(f"address add 192.0.2.{number}/24 dev eth0")
            host.ip("link set eth0 up")
            host.ip("route add 224.0.0.0/4 dev eth0")  # DDS discovery; there is no default route

    def plug(self, host):
        self._switch.ip(f"link set dev {host} master br0")

    def unplug(self, host):
        self._switch.ip(f"link set dev {host} nomaster")

    def start(self, host, command):
        ours = ("ROS_LOCALHOST_ONLY", "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")
        environment = {name: value for name, value in os.environ.items() if name not in ours}
        environment.update(ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET", ROS_LOG_DIR=str(self._folder / "log"))
        log = self._folder / f"{host}-{len(self._children)}.log"
        child = Family([*self.hosts[host].enter, *command], log, env=environment)
        self._children.append(child)
        self._cleanup.callback(child.end)
        return child

    def wait(self, condition, timeout=120):
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            logs = (f"\n--- {child.args[4:]}\n{child.output[-2000:]}" for child in self._children)
            assert time.monotonic() < deadline, "".join(logs)
            time.sleep(0.1)
        return result


@pytest.fixture
def network(tmp_path):
    if absent := [tool for tool in ("ip", "unshare", "nsenter") if not shutil.which(tool)]:
        pytest.skip(f"{', '.join(absent)} not found: install iproute2 and util-linux")
    with ExitStack() as cleanup:
        yield Network(tmp_path, cleanup)


def node_command(executable, name, **parameters):
    path = Path(get_package_prefix("doa_tracking"), "lib", "doa_tracking", executable)
    settings = [f"{key}:={json.dumps(value, default=str)}" for key, value in parameters.items()]
    flags = [word for setting in settings for word in ("-p", setting)]
    return [sys.executable, path, "--ros-args", "-r", f"__node:={name}", *flags]


def start_host(network, host, files, live, start_time):
    """A looping player as the host's sound card, and the nodes that `arrays:=` and `fusion:=` choose.

    Returns the process that holds the fusion node's log, on the host that has one.
    """
    array, fusion = HOSTS[host], host == FUSION_HOST
    player = {"arrays": array, "loop": True, "start_time": start_time, "wait_for_fusion": False}
    network.start(host, node_command("player_node", f"card_{array}", rig=files, **player))
    if HAVE_LAUNCH:
        return network.start(host, launch_command("tracking", rig=live, arrays=array, fusion=fusion))
    plans = plan_nodes(load_rig(live), array, fusion)
    commands = [node_command(plan.executable, plan.name, rig=live, **plan.parameters) for plan in plans]
    nodes = [network.start(host, command) for command in commands]
    return nodes[0]


class Watcher:
    """Reads what watch_hosts.py, on the fusion's host, has last seen."""

    def __init__(self, network):
        self._network = network
        self._child = network.start(FUSION_HOST, [sys.executable, Path(__file__).with_name("watch_hosts.py")])

    def latest(self):
        lines = [line for line in self._child.output.split("\n")[:-1] if line.startswith("{")]
        return json.loads(lines[-1]) if lines else {"located": 0, "arrays": [], "topics": {}}

    def wait_for_arrays(self, *arrays):
        self._network.wait(lambda: self.latest()["arrays"] == list(arrays))

    def wait_for_positions(self, steps):
        goal = self.latest()["located"] + steps
        self._network.wait(lambda: self.latest()["located"] >= goal)


def crossing(topics):
    """The topics with a publisher on one host and a subscriber on another. Node names end in their array."""
    host_of = {array: host for host, array in HOSTS.items()}

    def hosts(nodes):
        return {host_of.get(node.rpartition("_")[2], FUSION_HOST) for node in nodes}

    return {
        topic
        for topic, (publishers, subscribers) in topics.items()
        if any(sender != receiver for sender in hosts(publishers) for receiver in hosts(subscribers))
    }


def test_only_directions_cross_and_a_host_that_is_cut_off_returns(network, tmp_path):
    files = write_room(tmp_path / "room", ROOM_S)
    live = files.with_name("live.yaml")
    live.write_text("".join(line for line in files.read_text().splitlines(True) if "audio:" not in line))
    now = time.time()
    fusion = {host: start_host(network, host, files, live, now) for host in HOSTS}[FUSION_HOST]
    watcher = Watcher(network)
    watcher.wait_for_arrays("m1", "m2", "m3")
    watcher.wait_for_positions(20)
    time.sleep(DISCOVERY_S)  # every process is up by now, and the limit is for the steady traffic

    remote = [network.hosts["hall"], network.hosts["kitchen"]]
    began, before = time.monotonic(), [host.traffic() for host in remote]
    time.sleep(ROOM_S)  # one whole loop, with its speech and its pauses
    rates = [
        (host.traffic() - old) / (time.monotonic() - began) for host, old in zip(remote, before, strict=True)
    ]
    print("bytes per second on the wire:", rates)
    assert all(2_000 < rate <= MAX_BYTES_PER_S for rate in rates), rates
    assert crossing(watcher.latest()["topics"]) == {"/m1/doa", "/m2/doa"}

    said = fusion.output
    network.unplug("hall")
    watcher.wait_for_arrays("m2", "m3")
    watcher.wait_for_positions(40)
    network.wait(lambda: "/m1/doa" in fusion.output.removeprefix(said))

    network.plug("hall")
    watcher.wait_for_arrays("m1", "m2", "m3")
    watcher.wait_for_positions(20)
    assert "Time jumped" not in fusion.output.removeprefix(said), "held-up frames must not reset the tracks"
