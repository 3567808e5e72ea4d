"""Drawing alone: figures, charts and the page."""
