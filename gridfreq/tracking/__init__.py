"""Droughts as wholes, in space and time."""
