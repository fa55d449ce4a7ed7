"""The search for a value of each state or group, on tables of every cycle."""
