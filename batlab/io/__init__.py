"""Saving and loading Samples. `formats` lists the file formats."""
