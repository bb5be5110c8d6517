"""The options: their declarations, their text form, and those of Ipopt."""
