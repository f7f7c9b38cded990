"""What has been learned, as data and as a file."""
