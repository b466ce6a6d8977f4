"""The public calls. Each parses its arguments, hands them on, and words the answer."""
