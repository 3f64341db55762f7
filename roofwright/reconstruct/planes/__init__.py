"""The `planes` method: a building is a partition of its plan, with one roof plane on each cell."""
