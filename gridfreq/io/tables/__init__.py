"""Guess at the layout of a table that no other reader knows."""
