"""Real radios behind one seam, and an emulated one that stands in for them."""
