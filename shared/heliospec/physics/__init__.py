"""Pure array functions: no files, network, clock or configuration."""
