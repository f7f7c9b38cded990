"""Small logs with known content, written by `rosbags` itself and not by the code under test."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

ROS2 = get_typestore(Stores.ROS2_JAZZY)
EPOCH = 1_700_000_000 * 10**9


def header(stamp_ns, store=ROS2):
    time = store.types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, 10**9))
    return store.types["std_msgs/msg/Header"](*([] if store is ROS2 else [7]), time, "base")


def joints(stamp_ns, names, position, velocity, store=ROS2):
    kind = store.types["sensor_msgs/msg/JointState"]
    return kind(
        header(stamp_ns, store), names, np.array(position, float), np.array(velocity, float), np.zeros(0)
    )


def array(values, store=ROS2):
    layout = store.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    return store.types["std_msgs/msg/Float64MultiArray"](layout, np.array(values, float))


def ramp(count=50, store=ROS2):
    """(topic, nanoseconds, message) of a pendulum at 100 Hz, whose angle and command count up."""
    for k in range(count):
        stamp = EPOCH + k * 10**7
        yield "/state", stamp, joints(stamp, ["theta"], [k / 100], [1.0], store)
        yield "/command/safe", stamp + 10**6, array([k], store)


def write_ros2(folder, messages, storage="MCAP", compression="NONE"):
    writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        _write(writer, messages, ROS2, ROS2.serialize_cdr)
    return folder


def write_ros1(file, make_messages, compression=None):
    store = get_typestore(Stores.ROS1_NOETIC)
    writer = rosbag1.Writer(file)
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    with writer:
        _write(writer, make_messages(store=store), store, store.serialize_ros1)
    return file


def _write(writer, messages, store, serialise):
    connections = {}
    for topic, stamp, message in messages:
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
        writer.write(connections[topic], stamp, serialise(message, message.__msgtype__))


def as_cdr(messages):
    return [(topic, stamp, bytes(ROS2.serialize_cdr(m, m.__msgtype__))) for topic, stamp, m in messages]
