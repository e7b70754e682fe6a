"""One block of chains on one core."""
