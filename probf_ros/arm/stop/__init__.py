"""The backup of an arm: each joint brakes by itself, which has a closed form."""
