"""Changes of variables, fitted to draws, that make a posterior nearly a standard normal."""
