"""A robot: the class that users fill in, and its dynamics as native functions."""
