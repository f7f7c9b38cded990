# No training, and in each run another robot, with every parameter off by up to 15%.
/**:
  ros__parameters:
    episodes: 0
    simulator.spread: 0.15
