"""The parts of the trainer node."""
