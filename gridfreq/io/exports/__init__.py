"""Formats for other programs: one writer a file. Their rows are in `gridfreq.io.writers`."""
