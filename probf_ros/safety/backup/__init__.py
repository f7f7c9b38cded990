"""`constraint: backup`: a command is safe if the robot can still stop after it."""
