"""A file for each way in which a Model makes rows."""
