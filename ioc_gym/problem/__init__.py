"""What a problem is: a model, features and a cost. Nothing here knows where a model came from."""
