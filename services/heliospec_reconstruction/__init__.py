"""The worker: raw readings in, results and spectra out."""
