"""What a user describes, checked once into frozen objects: settings, models, calibrations, instruments, stations."""
