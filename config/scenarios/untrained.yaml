# The first episode of the config's own robot.
/**:
  ros__parameters:
    episodes: 0
