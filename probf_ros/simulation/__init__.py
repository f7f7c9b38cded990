"""The plant, its sensors and delay, episodes, and the experiments."""
