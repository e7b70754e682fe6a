"""A PlomWarning fails a test, unless the test asks for it or allows it here."""

import pytest


def allows(*phrases):
    """A mark for true warnings that are beside a test's point. A phrase has no colon."""
    return pytest.mark.filterwarnings(
        f"ignore:.*({'|'.join(phrases)}):plom_dist.errors.PlomWarning"
    )
