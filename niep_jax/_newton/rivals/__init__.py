"""The methods that the paper compares with, as steps for the same loop."""
