"""A city's buildings in other programs' formats. Each format is a module with `write(path, export)`."""
