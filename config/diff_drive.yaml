# A wheeled robot. The simulated one is 25% off, and has friction that the model lacks.
/**:
  ros__parameters:
    robot: diff_drive
    rate: 20.0
    input_min: [-0.5, -2.0]
    input_max: [0.5, 2.0]
    state_type: odometry
    command_type: twist
    state_topic: odom
    desired_topic: cmd_vel_desired
    safe_topic: cmd_vel
    intervention: scale  # slows the command down, and never steers
    robot_radius: 0.2
    discs: [1.5, 0.0, 0.4]  # x, y, radius
    fence: [-2.5, 2.5, -2.5, 2.5]  # x_min, x_max, y_min, y_max
    episode_seconds: 20.0
    simulator:
      parameters:
        lag_v: 0.25
        lag_omega: 0.15
        gain_v: 1.25
        gain_omega: 0.75
      friction:
        v: 0.3
        omega: 0.3
