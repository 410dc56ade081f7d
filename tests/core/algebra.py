"""The scheme by explicit algebra in a finite feature space, and plug-ins from outside the package.

Nothing here shares code with the routes: features are passed to the operator as plain matrices,
and a filter is applied to the eigenvalues of a small dense matrix.
"""

import numpy as np
from scipy import stats

import grsframework as grs


class Waves:
    """A kernel with the features ``cos(w·z + phase)``, and no base class."""

    def __init__(self, columns, count=7, seed=0, height=1.3):
        rng = np.random.default_rng(seed)
        self.w, self.phase = rng.normal(size=(count, columns)), rng.uniform(0, 6, size=count)
        self.bound = height
        self.size = np.sqrt(height / count)
        self.gradient_bound = self.size**2 * np.sum(self.w**2)

    def features(self, z, axes=()):
        angle = self.w @ np.reshape(z, (len(z), -1)).T + self.phase[:, None]
        slopes = self.w[:, list(axes)].prod(axis=1, keepdims=True)
        return self.size * slopes * np.cos(angle + len(axes) * np.pi / 2)

    def __call__(self, a, b):
        return self.features(a).T @ self.features(b)

    def derivative(self, a, b, da, db):
        return self.features(a, da).T @ self.features(b, db)


class Features:
    """An orthonormal basis of a kernel's space, as the ``f`` of an operator."""

    def __init__(self, kernel, shape=()):
        self.kernel, self.shape = kernel, shape

    def __call__(self, z):
        return self.derivative(z, ())

    def derivative(self, z, axis):
        axes, kernel = axis if isinstance(axis, tuple) else (axis,), self.kernel
        z = np.reshape(z, (len(z), -1))
        if isinstance(kernel, grs.CurlFree):
            return np.stack([kernel.kernel.features(z, (*axes, j)) for j in range(z.shape[1])], 1)
        if isinstance(kernel, grs.Separable):
            d = z.shape[1] - kernel.y_columns
            left = kernel.kx.features(z[:, :d], [a for a in axes if a < d])
            right = kernel.ky.features(z[:, d:], [a - d for a in axes if a >= d])
            phi = (left[:, None] * right).reshape(-1, len(z))
        else:
            phi = kernel.features(z, axes)
        if not self.shape:
            return phi
        return np.einsum("mn,ab->mabn", phi, np.eye(self.shape[0])).reshape(-1, *self.shape, len(z))


class Constant:
    def __init__(self, value, shape):
        self.value, self.shape = value, shape

    def __call__(self, z):
        return np.full((1, *self.shape, len(z)), self.value)

    def derivative(self, z, axis):
        return 0 * self(z)


def points_and_weights(problem, samples):
    sampling = problem.sampling(*samples)
    if isinstance(sampling, grs.S1):
        return sampling.z, sampling.weights / sampling.weights.sum()
    z = np.array([[*x, *u] for x in sampling.x for u in sampling.u])
    weights = np.outer(sampling.x_weights, sampling.u_weights).ravel()
    return z, weights / weights.sum()


def system(problem, kernel, samples, start=0.0):
    """Return the features, the matrix of L̂ and the vector of b̂ − L̂ f₀, for a constant f₀."""
    shape = problem.output_shape(*samples) if hasattr(problem, "output_shape") else ()
    f = Features(kernel, shape)
    b = problem.operator(f, *samples).mean(axis=-1)
    if "measurement" in vars(type(problem)):
        phi = problem.measurement(f, *samples)
        phi = phi.reshape(len(phi), -1, phi.shape[-1]) / np.sqrt(phi.shape[-1])
        seen = problem.measurement(Constant(start, shape), *samples).reshape(phi.shape[1:])
        b = b - np.einsum("akn,kn->a", phi, seen) / np.sqrt(phi.shape[-1])
        return f, np.einsum("akn,bkn->ab", phi, phi), b
    z, weights = points_and_weights(problem, samples)
    phi = f(z).reshape(len(f(z)), -1, len(z))
    operator = np.einsum("akn,bkn,n->ab", phi, phi, weights)
    return f, operator, b - start * np.einsum("akn,n->a", phi, weights)


def coordinates(regulariser, operator, b, lam, bound):
    if isinstance(regulariser, grs.LineSearch):
        w = np.zeros_like(b)
        for _ in range(round(1 / lam)):
            r = b - operator @ w
            left = r if regulariser.objective == "error" else operator @ r
            w = w + (left @ r) / (left @ operator @ r) * r
        return w
    sigma, vectors = np.linalg.eigh(operator)
    g = regulariser.filter(np.maximum(sigma, 1e-9), lam, bound)
    return vectors @ (g * (vectors.T @ b))


def solution(problem, kernel, regulariser, samples, lam, start=0.0):
    """Return ``f₀ + g_λ(L̂)(b̂ − L̂ f₀)`` as a function of points and the axes of a derivative."""
    f, operator, b = system(problem, kernel, samples, start)
    bound = kernel.bound
    if "measurement" in vars(type(problem)):
        bound = max(np.linalg.eigvalsh(operator)[-1], min(bound, 100 * np.trace(operator)))
    w = coordinates(regulariser, operator, b, lam, bound)
    return lambda z, axes=(): np.tensordot(w, f.derivative(z, axes), 1).T + start * (not axes)


def with_treatment(x, value):
    return np.column_stack([np.full(len(x), value), x[:, 1:]])


class TreatmentWeights(grs.Problem):
    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f(with_treatment(x, 1)) - f(with_treatment(x, 0))


class AverageDerivative:
    """A problem with no base class."""

    def sampling(self, x):
        return grs.S1(x)

    def operator(self, f, x):
        return f.derivative(x, 0)


class Awkward(grs.Problem):
    """Reads f in every way but row by row: at stacked points, a shared point, and a subset."""

    def sampling(self, x):
        return grs.S1(x, weights=1 + x[:, 0] ** 2)

    def operator(self, f, x):
        n, shifts = len(x), np.array([[0.1, 0.0], [0.0, 0.3], [-0.2, 0.1]])
        by_row = f((x[:, None] + shifts).reshape(-1, 2))
        by_shift = f((shifts[:, None] - x).reshape(-1, 2))
        out = by_row.reshape(*by_row.shape[:-1], n, 3) @ [1.0, -2.0, 0.5]
        out += by_shift.reshape(*by_shift.shape[:-1], 3, n).mean(axis=-2)
        out -= f(np.ones((1, 2))) * x[:, 1]
        out[..., x[:, 0] > 0] += f.derivative(x[x[:, 0] > 0], (0, 1))
        return out


class GridSlope(grs.Problem):
    """An S2 problem with quadrature weights, and derivatives in both factors."""

    def sampling(self, x, y):
        return grs.S2(x, np.linspace(-2, 2, 6), u_weights=[1, 4, 2, 4, 2, 1])

    def operator(self, f, x, y):
        z = np.column_stack([x, y])
        return f.derivative(z, -1 % z.shape[1]) * y + f.derivative(z + 0.1, 0)


class Blurred(grs.Problem):
    """Noisy local averages."""

    def sampling(self, x, y):
        return grs.S1(x)

    def measurement(self, f, x, y):
        values = f((x[:, None] + [[-0.3, 0.1], [0.0, 0.0], [0.4, 0.2]]).reshape(-1, 2))
        return values.reshape(*values.shape[:-1], len(x), 3) @ [0.25, 0.5, 0.25]

    def operator(self, f, x, y):
        return self.measurement(f, x, y) * y


class Gradients:
    """Two components to an observation, an L̂ above the kernel's bound, and no base class."""

    def sampling(self, x, g):
        return grs.S1(x)

    def measurement(self, f, x, g):
        return 3 * np.stack([f.derivative(x, 0), f.derivative(x, 1) - f(x)], axis=-2)

    def operator(self, f, x, g):
        return (self.measurement(f, x, g) * g.T).sum(axis=-2)


class Coefficients(grs.Problem):
    """A measurement that mixes the outputs, and a ``T`` that is no multiple of it."""

    def output_shape(self, x, y):
        return (2,)

    def sampling(self, x, y):
        return grs.S1(x)

    def measurement(self, f, x, y):
        return f(x)[..., 0, :] + f(x)[..., 1, :] * x[:, 0]

    def operator(self, f, x, y):
        return f(x + 0.2)[..., 1, :] * y + f.derivative(x, 1)[..., 0, :]


class Unpaired(grs.Problem):
    """``A`` on one sample through a shared grid, ``T`` on another, and centres from S2."""

    def sampling(self, x, other):
        return grs.S2(x[:, :1], np.linspace(-2, 2, 5))

    def measurement(self, f, x, other):
        grid = np.random.default_rng(1).normal(size=(9, 2))
        return f(grid) @ np.exp(-((grid[:, None] - other) ** 2).sum(axis=2)) / 3 + 0.5 * f(other)

    def operator(self, f, x, other):
        return f(x)


class Showalter:
    """A filter with no base class, written carelessly: it is 0/0 at σ = 0."""

    def filter(self, sigma, lam, bound):
        return (1 - np.exp(-sigma / lam)) / sigma

    def constants(self, bound):
        return grs.Constants(1, 1, 1, np.inf, lambda nu: (nu / np.e) ** nu)


def cases(n=31, seed=0):
    """Return a problem, a finite kernel and samples for each kind of structure."""
    rng = np.random.default_rng(seed)
    x, other, y = rng.normal(size=(n, 2)), rng.normal(0.3, size=(n + 9, 2)), rng.normal(size=n)
    treated = np.column_stack([x[:, 0] > 0, x[:, 1]]).astype(float)
    plain, product = Waves(2), grs.Separable(Waves(2, 4), Waves(1, 3, seed=1, height=0.6))
    box = grs.Uniform(-2, 2)
    return {
        "regression": (grs.Regression(), plain, (x, y)),
        "outputs": (grs.Regression(), plain, (x, rng.normal(size=(n, 3)))),
        "ratio": (grs.DensityRatio(), plain, (x, other)),
        "density": (grs.Density(stats.norm(0, 2), nodes=36), plain, (x,)),
        "score": (grs.Score(), plain, (x,)),
        "curl-free": (grs.Score(), grs.CurlFree(plain), (x,)),
        "kronecker": (grs.ConditionalDensity(box, nodes=6), product, (x, y)),
        "iid": (grs.ConditionalDensity(stats.norm(), nodes=5, design="iid"), product, (x, y)),
        "paired": (grs.ConditionalDensity(box, design="paired"), product, (x, y)),
        "inseparable": (grs.ConditionalDensity(box, nodes=4), Waves(3), (x, y)),
        "two responses": (
            grs.ConditionalDensity(box, nodes=9),
            grs.Separable(Waves(1, 3), Waves(2, 4, seed=1), y_columns=2),
            (y[:, None], x),
        ),
        "treatment": (TreatmentWeights(), plain, (treated,)),
        "derivative": (AverageDerivative(), plain, (x,)),
        "awkward": (Awkward(), plain, (x,)),
        "grid slope": (GridSlope(), product, (x, y)),
    } | measured_cases(n, seed)


def measured_cases(n=31, seed=0):
    """Return the same for each kind of measurement."""
    rng = np.random.default_rng(seed)
    x, other, y = rng.normal(size=(n, 2)), rng.normal(0.3, size=(n + 9, 2)), rng.normal(size=n)
    return {
        "blurred": (Blurred(), Waves(2), (x, y)),
        "gradients": (Gradients(), Waves(2), (x, rng.normal(size=(n, 2)))),
        "coefficients": (Coefficients(), Waves(2), (x, y)),
        "measured curl-free": (Coefficients(), grs.CurlFree(Waves(2)), (x, y)),
        "unpaired": (Unpaired(), Waves(2), (x, other)),
    }


def queries(problem, samples):
    width = points_and_weights(problem, samples)[0].shape[1]
    return np.random.default_rng(5).normal(size=(11, width))
