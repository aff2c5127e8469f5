"""From arrays, tables and objects to steps: which is which, along what axis, in what episodes."""
