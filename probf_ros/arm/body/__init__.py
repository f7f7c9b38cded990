"""Spheres that cover an arm, and which of them must be kept apart."""
