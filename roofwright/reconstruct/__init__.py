"""From the points of one building to its solids."""
