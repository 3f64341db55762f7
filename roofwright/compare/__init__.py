"""What changed between two cities of one place, judged by the surfaces that their surveys measured."""
