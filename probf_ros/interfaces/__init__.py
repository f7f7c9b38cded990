"""What crosses the boundary: messages and their stamps. Nothing here needs ROS."""
