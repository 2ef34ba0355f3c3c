"""What a Run drives: sampling that can be halted, saved and taken up again."""
