# After one flight of training, the quadrotor gains 20% on its way to the obstacle.
/**:
  ros__parameters:
    episodes: 1
    simulator.change.m: 1.2
    simulator.change_time: 1.0
