"""What samplers and runs find out about their draws."""
