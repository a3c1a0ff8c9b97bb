"""The environment protocol, settings, randomness, trajectories, files and errors."""
