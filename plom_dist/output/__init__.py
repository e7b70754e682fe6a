"""A Model or a result of any kind, as text, as JSON, as a page or as a file."""
