"""What the first release stored, and the interface that it had."""
