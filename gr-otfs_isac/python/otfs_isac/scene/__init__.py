"""The physical world: geometry, motion, and the vehicles of a simulation."""
