"""The design of pressurised networks: its decisions, load cases and metrics."""
