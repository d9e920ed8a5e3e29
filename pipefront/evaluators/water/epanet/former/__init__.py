"""The engine that takes `Edits`, until its last callers take `Variants`."""
