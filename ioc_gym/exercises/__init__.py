"""A short course: the files that students get, and the checks that grade them."""
