"""Tracked animals: reading their files, and measuring them as rollouts are measured."""
