"""The chance that an hourly mean passes a level in the coming hours."""
