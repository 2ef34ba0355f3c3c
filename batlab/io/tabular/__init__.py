"""Tables of numbers in text files: their encoding, numbers, header and columns."""
