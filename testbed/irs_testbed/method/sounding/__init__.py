"""Measuring the whole channel, with no model of the room: from recordings to slots, and from slots to gains."""
