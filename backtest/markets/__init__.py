"""The stock and the credit models. A model knows no contract by name."""
