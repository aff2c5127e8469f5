"""What demonstrations are in memory, and how they are built from arrays and objects."""
