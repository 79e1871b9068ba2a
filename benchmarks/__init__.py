"""Speed, memory and statistical studies. docs/performance.md and docs/accuracy.md hold their results."""
