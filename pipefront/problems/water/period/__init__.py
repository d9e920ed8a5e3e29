"""A network over a period: its runs, its metrics and the price of its energy."""
