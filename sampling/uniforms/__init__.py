"""The only source of randomness: PCG64's stream, and the designs made from it."""
