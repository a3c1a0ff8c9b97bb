"""A `Model`: checkpoints, run folders, devices, evaluation, recording and pictures."""
