"""Track management for all filters: association, birth, confirmation, coasting, merging and death."""
