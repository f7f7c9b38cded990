"""A wheeled base with a lidar in MuJoCo: a plant that shares no equation with the filter."""
