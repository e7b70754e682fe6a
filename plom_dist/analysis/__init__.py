"""What is estimated from realizations."""
