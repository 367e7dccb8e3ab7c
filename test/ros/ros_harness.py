"""Nodes in this process or in their own, and a probe node that talks to them over DDS."""

import json
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import rclpy
from ament_index_python import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from doa_tracking.ros.running.domain import private_domain

PATIENCE_S = 90


@contextmanager
def open_harness(folder):
    with private_domain(), ExitStack() as cleanup:
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        cleanup.callback(rclpy.try_shutdown)
        yield Harness(folder, cleanup)


class Child(subprocess.Popen):
    """A process whose output goes to a file."""

    def __init__(self, command, log, **options):
        self._log = log
        with log.open("w") as file:
            super().__init__(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, **options)

    @property
    def output(self):
        return self._log.read_text()

    def interrupt(self):
        """Ctrl-C. Returns the exit status."""
        self.send_signal(signal.SIGINT)
        return self.wait(PATIENCE_S)

    def end(self):
        self.terminate()  # not killed at once, or Fast DDS would leave its shared memory behind
        try:
            self.wait(10)
        except subprocess.TimeoutExpired:
            self.kill()
            self.wait()


class Harness:
    def __init__(self, folder, cleanup):
        self._folder, self._cleanup = folder, cleanup
        self._children = []
        self._executor = SingleThreadedExecutor()
        cleanup.callback(self._executor.shutdown)
        self.node = self._attach(rclpy.create_node("probe"))

    def add(self, node_class, rig, name="", **parameters):
        """A node in this process. It runs while the test waits."""
        overrides = [Parameter(key, value=value) for key, value in parameters.items()]
        node = self._attach(node_class(rig, name=name, parameter_overrides=overrides))
        self._cleanup.callback(node.close)
        return node

    def start(self, executable, name=None, **parameters):
        """An installed node in a process of its own, as `ros2 run` starts it."""
        name = name or "_".join(filter(None, [executable.removesuffix("_node"), parameters.get("array")]))
        arguments = ["--ros-args", "-r", f"__node:={name}"]
        for key, value in parameters.items():
            arguments += ["-p", f"{key}:={json.dumps(value, default=str)}"]
        return self.execute(executable, *arguments)

    def execute(self, executable, *arguments, **options):
        """Any installed executable, such as doa-tracking."""
        path = Path(get_package_prefix("doa_tracking"), "lib", "doa_tracking", executable)
        log = self._folder / f"{executable}-{len(self._children)}.log"
        child = Child([sys.executable, path, *map(str, arguments)], log, **options)
        self._children.append(child)
        self._cleanup.callback(child.end)
        self._cleanup.callback(self._terminate_children)
        return child

    def collect(self, message_type, topic, qos=1000):
        """A list that gains the topic's messages while the test waits."""
        messages = []
        self.node.create_subscription(message_type, topic, lambda message: messages.append(message), qos)
        return messages

    def diagnostics(self):
        """A dict that holds the newest status of each name."""
        newest = {}

        def keep(message):
            newest.update((status.name, status) for status in message.status)

        self.node.create_subscription(DiagnosticArray, "/diagnostics", keep, 100)
        return newest

    def call(self, service_type, name, **fields):
        client = self.node.create_client(service_type, name)
        self.wait(client.service_is_ready)
        future = client.call_async(service_type.Request(**fields))
        self.wait(future.done)
        return future.result()

    def set_parameters(self, node_name, values):
        entries = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        service = f"{node_name}/set_parameters_atomically"
        return self.call(SetParametersAtomically, service, parameters=entries).result

    def wait(self, condition, timeout=PATIENCE_S):
        """Spin until the condition holds, and return its value."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > deadline:
                logs = "".join(f"\n--- {child.args[1:]}\n{child.output[-3000:]}" for child in self._children)
                raise AssertionError(f"still waiting after {timeout} s{logs}")
            self._executor.spin_once(0.02)
        return result

    def spin(self, seconds):
        deadline = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > deadline, seconds + PATIENCE_S)

    def _terminate_children(self):
        """All at once, since each takes a second to leave DDS."""
        for child in self._children:
            child.terminate()

    def _attach(self, node):
        self._executor.add_node(node)
        self._cleanup.callback(node.destroy_node)
        return node
