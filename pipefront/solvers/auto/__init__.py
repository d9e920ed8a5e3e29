"""The default solver. The search for any problem stands here, and specialists in the folders."""
