"""What an operator sees and sets: logs, metrics and keys."""
