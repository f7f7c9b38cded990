"""Constraints, the projection and its solvers, and SafetyFilter."""
