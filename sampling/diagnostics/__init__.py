"""Summaries of draws, and checks on whether to trust them."""
