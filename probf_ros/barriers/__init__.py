"""Barrier sets: safe sets as native functions, each with its own data. One kind a file."""
