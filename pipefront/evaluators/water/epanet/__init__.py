"""EPANET as an engine: putting designs into an open project, and running them."""
