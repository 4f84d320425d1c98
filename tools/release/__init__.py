"""Pinning a release: what it stored and what it named, for the tests that hold later versions to both."""
