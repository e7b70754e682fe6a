"""`learn`: the settings that it tries, and their contest on held-out rows."""
