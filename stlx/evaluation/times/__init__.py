"""From whatever a user gave as time to one clock."""
