"""The network that tells buildings from all else in a survey, and finds the walls between attached houses."""
