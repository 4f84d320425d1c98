"""The commands, grouped as the help groups them."""
