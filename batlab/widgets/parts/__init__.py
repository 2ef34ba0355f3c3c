"""What the dashboard and the explorer are both made of."""
