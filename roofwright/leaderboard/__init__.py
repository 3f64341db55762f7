"""Every method on the same buildings. docs/leaderboard.md explains the table."""
