"""The public functions that take and return frames. `seropool` re-exports them."""
