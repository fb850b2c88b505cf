"""When a rate changed: the piecewise-constant intensities of Salmenkivi and Mannila (2005)."""
