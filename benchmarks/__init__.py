"""Speed, memory and statistical studies. docs/performance.md and docs/accuracy.md hold their results."""

import app  # noqa: F401  # holds BLAS to one thread, as in the service, before NumPy loads
