"""What reaches the unit levels directly: reports of whole units, and corrections."""
