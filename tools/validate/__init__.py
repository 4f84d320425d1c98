"""The figures and pictures of the manual."""
