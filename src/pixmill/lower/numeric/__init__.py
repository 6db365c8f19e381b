"""Number formats and their error bounds: ops as machine arithmetic."""
