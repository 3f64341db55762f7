"""The exceptions that Roofwright raises on purpose."""


class RoofwrightError(Exception):
    """A problem the user can fix. The message names the file, the cause and the cure."""
