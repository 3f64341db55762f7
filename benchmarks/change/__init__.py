"""How well `roofwright compare` finds changes that were planted in a real survey."""
