"""From batches of draws to estimates and error bars, in memory that does not grow with the draws."""
