"""The review service: stored readings in; flags, summaries and findings out."""
