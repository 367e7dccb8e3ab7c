"""What the nodes subscribe to and publish."""
