"""The methods `bwformer` and `pbwr`: planes that follow a network's sketch, where the points agree."""
