"""Files to a `Problem`, and back."""
