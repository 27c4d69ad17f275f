"""The paper, free of time and place: its seven steps on a fixed set of reports."""
