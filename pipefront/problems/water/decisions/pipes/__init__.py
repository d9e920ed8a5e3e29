"""What may be done to pipes: the choices, their prices, and their way into a file."""
