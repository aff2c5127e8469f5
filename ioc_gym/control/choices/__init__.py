"""Dynamic programming among finitely many actions, on a finite system or on a mesh of states."""
