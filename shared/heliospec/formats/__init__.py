"""Files in and out. Every table comes in through `text` and `table`, and goes out through `atomic`."""
