"""The order of a pass's filters, its stages, and the rings between them."""
