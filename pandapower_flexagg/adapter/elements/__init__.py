"""One reader for each kind of element."""
