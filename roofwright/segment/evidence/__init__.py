"""What a survey shows in and around one outline, in all its classes."""
