"""Markov chain Monte Carlo: many chains advanced together as arrays, and tuned from one another."""
