"""What things cost, what they are worth, and who pays whom."""
