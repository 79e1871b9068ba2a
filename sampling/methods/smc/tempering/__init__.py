"""Tempering: `sampler` starts `from_prior` or `from_peaks`, follows a `path`, and measures its `arrival`."""
