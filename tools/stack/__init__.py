"""Running the Compose stack: what `make up`, `backup`, `restore` and `smoke` do."""
