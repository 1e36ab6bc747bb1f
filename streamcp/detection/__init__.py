"""Internal. From readings to events: windows, noise, significance and reconciliation."""
