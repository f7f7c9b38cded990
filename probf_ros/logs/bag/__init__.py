"""Reading and writing bags, with `rosbags`."""
