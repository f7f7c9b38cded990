"""Reading CSV logs."""
