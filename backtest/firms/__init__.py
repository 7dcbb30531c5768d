"""Capital-structure calculations."""
