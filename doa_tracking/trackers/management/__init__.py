"""Track management for all filters: association, initiation, range, confirmation and deletion."""
