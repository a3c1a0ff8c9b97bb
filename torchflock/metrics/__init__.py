"""Measures of a group. Each takes `[..., agents, dims]` and gives one number a group.

An agent that is absent from a recording is NaN, and is left out of `order` and `shape`.
"""
