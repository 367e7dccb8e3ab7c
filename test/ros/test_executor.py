"""Our executor, on real entities."""

import threading
import time

import pytest
import rclpy
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Int32
from std_srvs.srv import Trigger

from doa_tracking.ros.running.executor import LeanExecutor
from doa_tracking.ros.running.idle import IDLE, WHEN_IDLE


@pytest.fixture
def lean(ros):
    """A node on it, and a function that spins both it and the probe until a condition holds."""
    executor, node = LeanExecutor(), rclpy.create_node("lean")
    executor.add_node(node)
    yield node, lambda condition: ros.wait(lambda: executor.spin_once(0.01) or condition())
    executor.shutdown()
    node.destroy_node()


def test_messages_come_in_order_to_subscriptions_that_come_and_go(ros, lean):
    node, wait = lean
    publisher = ros.node.create_publisher(Int32, "numbers", 50)
    for _ in range(2):
        heard = []
        subscription = node.create_subscription(
            Int32, "numbers", lambda m, into=heard: into.append(m.data), 50
        )
        wait(publisher.get_subscription_count)
        wait(subscription.get_publisher_count)
        for number in range(20):
            publisher.publish(Int32(data=number))
        wait(lambda heard=heard: len(heard) == 20)
        assert heard == list(range(20))
        node.destroy_subscription(subscription)
        wait(lambda: not publisher.get_subscription_count())


def test_a_service_is_answered_while_a_timer_is_always_due(ros, lean):
    node, wait = lean
    node.create_timer(1e-6, lambda: None)
    node.create_service(Trigger, "ask", lambda _, response: Trigger.Response(message="here"))
    client = ros.node.create_client(Trigger, "ask")
    wait(client.service_is_ready)
    future = client.call_async(Trigger.Request())
    wait(future.done)
    assert future.result().message == "here"


def test_another_thread_wakes_it_and_a_failing_callback_loses_no_other(lean):
    node, wait = lean
    woken = []
    guards = [
        node.create_guard_condition(lambda: 1 / 0),
        node.create_guard_condition(lambda: woken.append(1)),
    ]
    thread = threading.Thread(target=lambda: [guard.trigger() for guard in guards])
    thread.start()
    thread.join()
    with pytest.raises(ZeroDivisionError):
        wait(lambda: False)
    assert wait(lambda: woken) == [1]
    assert IDLE.is_set()


def test_an_incompatible_publisher_is_still_noticed(ros, lean):
    node, wait = lean
    events = []
    callbacks = pytest.importorskip("rclpy.event_handler").SubscriptionEventCallbacks(
        incompatible_qos=events.append
    )
    node.create_subscription(Int32, "numbers", lambda _: None, 1, event_callbacks=callbacks)
    ros.node.create_publisher(
        Int32, "numbers", QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
    )
    assert wait(lambda: events)[0].total_count == 1


def test_idle_work_gives_way_to_a_callback_and_then_ends(lean):
    node, wait = lean
    calls, during = [], []

    def busy():
        during.append(WHEN_IDLE.submit(lambda: [calls.append(k) for k in range(10_000)]))
        time.sleep(0.05)
        during.append(len(calls))

    node.create_guard_condition(busy).trigger()
    wait(lambda: during and during[0].done())
    assert during[1] < 1000 < len(calls) == 10_000
