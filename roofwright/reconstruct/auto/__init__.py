"""The `auto` method: it builds a roof in more than one way where that may pay, and keeps the best."""
