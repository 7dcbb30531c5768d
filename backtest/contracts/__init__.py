"""What is owed, as legs. A contract knows no model."""
