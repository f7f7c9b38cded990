"""Learning on each tick."""
