"""What every run shares: its options, constraints, commits and cost."""
