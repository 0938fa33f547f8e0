"""The manual in docs/, served in the console so that it works with no internet."""
