"""The figures of completion and polygon selection."""
