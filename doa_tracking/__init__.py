"""Where the sounds in a room are, from one or many microphone arrays."""
