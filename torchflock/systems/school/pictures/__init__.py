"""Pictures of a school's policy."""
