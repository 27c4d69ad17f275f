"""What every layer shares: configuration, reports and pictures."""
