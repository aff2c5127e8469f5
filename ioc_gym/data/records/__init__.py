"""Steps of episodes as plain arrays, which every other part of `data` works on."""
