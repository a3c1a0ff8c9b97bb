"""Recipes, overrides, YAML and plugins."""
