"""Runs the manual's commands and checks what it says they print. docs/testing.md has the rules for writing a page."""
