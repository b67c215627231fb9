"""Runs the tutorials under many options, and turns what they print into tables and plots."""
