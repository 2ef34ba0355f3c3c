"""Reasons to doubt an evidence."""
