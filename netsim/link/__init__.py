"""Messages, their costs, medium access and the medium."""
