"""`auto` for the upgrade of a sewer, where every simulation is dear."""
