"""Files in. Every table comes through `table`, and one with times through `series`."""
