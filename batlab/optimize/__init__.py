"""The highest point of a posterior."""
