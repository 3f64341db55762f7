"""From survey points to buildings: classes, blocks, outlines and ground levels. Pure functions, no files."""
