"""What a config can promise, found before the robot moves."""
