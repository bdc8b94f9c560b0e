"""Turns the user's tables and arguments into checked ones, or says what is wrong."""
