"""Spaces, neighbours and rays, batched over worlds."""
