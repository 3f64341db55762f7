"""From what the user named to tiles: discovery, headers, the agreed CRS, cells, and reading any window of them."""
