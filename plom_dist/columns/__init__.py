"""What each column obeys: finding the rules, checking values against them, and enforcing them."""
