"""Sizes well above real use. Past them, input is refused before any work is spent on it."""

STATES = 64
INPUTS = 16
BARRIERS = 256
PARAMETERS = 128
RELATIVE_DEGREE = 6
DELAY_TICKS = 200
CONFIG_BYTES = 1_000_000
MODEL_BYTES = 256_000_000
