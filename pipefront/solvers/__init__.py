"""Search algorithms. Each sees a problem through a referee."""
