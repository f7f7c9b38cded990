# A wheeled robot that also drives sideways. The simulated one is 25% off.
/**:
  ros__parameters:
    robot: omni_drive
    rate: 20.0
    input_min: [-0.5, -0.5, -2.0]
    input_max: [0.5, 0.5, 2.0]
    state_type: odometry
    command_type: twist
    command_fields: [linear.x, linear.y, angular.z]
    state_topic: odom
    desired_topic: cmd_vel_desired
    safe_topic: cmd_vel
    footprint: [0.25, 0.2, -0.25, 0.2, -0.25, -0.2, 0.25, -0.2]
    discs: [1.5, 0.0, 0.4]  # x, y, radius
    fence: [-2.5, 2.5, -2.5, 2.5]  # x_min, x_max, y_min, y_max
    episode_seconds: 20.0
    simulator:
      parameters:
        lag_v: 0.25
        lag_vy: 0.25
        gain_v: 1.25
        gain_vy: 0.75
