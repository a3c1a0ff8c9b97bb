"""Figures and animations. None needs a display, and none touches the state of pyplot."""
