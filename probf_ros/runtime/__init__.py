"""The nodes' decisions: watchdogs, the fallback and time. Nothing here needs ROS."""
