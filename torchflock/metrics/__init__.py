"""Measures of a group. Each takes `[..., agents, dims]` and gives one number a group."""
