"""Track management, written once for all filters: association, birth, confirmation, coasting, merging, death."""
