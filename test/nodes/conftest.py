import pytest

pytest.importorskip("rclpy")


@pytest.fixture
def ros(tmp_path):
    """A DDS domain of the test's own, with a stranger's node in it. Ends every process that it started."""
    from nodes.stranger import network

    with network(tmp_path) as stranger:
        yield stranger
