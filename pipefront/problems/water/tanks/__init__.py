"""What the decisions on tanks share: their settings, variables, prices and files."""
