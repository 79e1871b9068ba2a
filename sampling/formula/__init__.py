"""The formula language: text is parsed to a tree, which is evaluated, taken to logs, bounded and differentiated."""
