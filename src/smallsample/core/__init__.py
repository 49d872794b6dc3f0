"""What every method shares: results, their storage, argument checks and output."""
