<?xml version="1.0"?>
<package format="3">
  <name>probf</name>
  <version>0.1.0</version>
  <description>A ROS 2 safety filter that learns its model's error while the robot runs</description>
  <maintainer email="maintainers@probf.example">The ProBF maintainers</maintainer>
  <license>MIT</license>

  <exec_depend>rclpy</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
