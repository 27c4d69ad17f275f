"""The live map: its page, its server, and the player behind `demo`."""
