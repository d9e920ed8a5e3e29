"""Carrying out a study's runs: in this process, in others, or on a cluster."""
