"""One reader for each general format."""
