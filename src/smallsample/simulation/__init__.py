"""Coverage studies: simulate, refit and count."""
