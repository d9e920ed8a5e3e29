"""The problem kind `pipe-sizing`."""
