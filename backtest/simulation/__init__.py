"""The clock, its processes, and blocks of paths on workers."""
