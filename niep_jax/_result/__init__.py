"""What a call returns: the `Solution`, its status and message, and its other forms."""
