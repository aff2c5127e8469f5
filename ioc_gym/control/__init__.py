"""Forward optimal control: trajectory optimisation, Riccati equations and value iteration."""
