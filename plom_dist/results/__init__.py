"""A Model or a result of any kind, as text, as JSON or as a page."""
