"""Values, slopes and jumps of legs, for any model."""
