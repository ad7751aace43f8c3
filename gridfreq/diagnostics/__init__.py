"""Checks of a fit, of its threshold and of its assumptions."""
