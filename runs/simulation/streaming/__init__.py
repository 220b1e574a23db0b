"""Long runs: written as they go, stopped gently, and taken up again."""
