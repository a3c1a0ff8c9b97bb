"""Pictures of a flock's policy."""
