"""Recipes, training runs, checkpoints and evaluation."""
