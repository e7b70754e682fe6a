"""What all summaries, figures and pages share."""
