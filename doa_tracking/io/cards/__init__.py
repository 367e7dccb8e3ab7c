"""Sound cards, through `sounddevice`. This is the one part of `io` that reads a clock."""

from doa_tracking.io.cards.card import Card, list_inputs

__all__ = ["Card", "list_inputs"]
