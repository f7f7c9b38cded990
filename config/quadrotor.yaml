# The paper's planar quadrotor. The paper has no input bounds, so these are wide.
/**:
  ros__parameters:
    robot: quadrotor
    rate: 200.0
    input_min: [-500.0, -100.0]
    input_max: [500.0, 100.0]
    decay: 4.0  # with less, not every start has every level of the barrier at or above zero
    fallback_command: [0.0, 0.0]  # holds the thrust's rate and the spin
    episodes: 10
    episode_seconds: 12.0
    dither: 5.0
    paper_gain: 10.0  # for `constraint: continuous` alone
    paper_threshold: -0.05
    simulator:
      parameters:
        m: 1.8
        J: 1.1
