"""What a plot shows, as arrays and text. Nothing here imports a drawing library."""
