"""The plom-dist command: each module parses, calls the library and prints."""
