"""The ROS 2 side: one thin node a file, message conversion, and the graph that starts them."""
