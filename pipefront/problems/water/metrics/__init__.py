"""The metrics of a pressurised network, each subject with its keys and any run of its own."""
