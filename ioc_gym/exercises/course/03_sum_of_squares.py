# %% [markdown]
# # 3. A sum-of-squares certificate
#
# With continuous states, psi >= 0 is infinitely many inequalities. One matrix can prove them all:
# if p(t) = m(t)' S m(t), where m(t) = (1, t, ..., t^d) and S is positive semidefinite, then p is a
# sum of squares. That condition is convex in S, which makes ioc-gym's `sos` estimator convex too.
#
# Coefficients here start with the constant, as in `numpy.polynomial`.

# %%
import matplotlib.pyplot as plt
import numpy as np
from numpy.polynomial import polynomial as poly


# %%
def expand(S):
    """The 2d + 1 coefficients of m(t)' S m(t)."""
    raise NotImplementedError


# %% [markdown]
# In one variable every positive polynomial has such an S. Its roots come in conjugate pairs. Take
# one of each pair as the roots of a complex polynomial q, scaled so that p = |q|^2 on the real
# line. Then p = (Re q)^2 + (Im q)^2. See `poly.polyroots` and `poly.polyfromroots`.


# %%
def certificate(coefficients):
    """A real, positive semidefinite S for a polynomial that is positive everywhere."""
    raise NotImplementedError


# %% [markdown]
# A certificate for p - c proves that p never falls below c. Find one for a c within 0.001 of the
# minimum. You may assume an even degree and a positive leading coefficient.


# %%
def lower_bound(coefficients):
    """(c, S)."""
    raise NotImplementedError


# %% [markdown]
# The eigenvectors of S are the polynomials whose squares add up to p - c. Why do all of them
# vanish at the minimum?

# %%
if __name__ == "__main__":
    p, t = np.array([1, 0.6, -3, 0, 1]), np.linspace(-2, 2, 300)
    bound, S = lower_bound(p)
    plt.plot(t, poly.polyval(t, p), "k", linewidth=2, label="p")
    sizes, vectors = np.linalg.eigh(S)
    squares = sizes[:, None] * poly.polyval(t, vectors) ** 2
    layers = [np.full_like(t, bound), squares[-1], squares[-2]]
    plt.stackplot(t, layers, colors=["none", "C0", "C1"], labels=["", "first square", "second"])
    plt.axhline(bound, color="grey", linestyle="--", label=f"proven bound {bound:.3f}")
    plt.xlabel("t")
    plt.legend()
    plt.show()
