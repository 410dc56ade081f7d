"""The public kernels, problems and regularisers, whose constructors check their settings."""

from grsframework import _kernels as kernels
from grsframework import _problems as problems
from grsframework import _regularisers as regularisers
from grsframework._protocols.kernel import On, Product, Scaled, Sum
from grsframework._protocols.mixture import MixtureDensity
from grsframework._protocols.reference import Uniform
from grsframework._storage.schema import Record
from grsframework._storage.widths import kernel_takes

_NUMBERS = "number | number*"
_OPTIONAL = f"{_NUMBERS} | none"


def _settings(name: str, kind: type, **fields: str) -> Record:
    return Record(name, kind, f"``{kind.__name__}``", fields)


RECORDS = (
    _settings("kernel.curl_free", kernels.CurlFree, kernel="kernel"),
    _settings("kernel.gaussian", kernels.Gaussian, bandwidth=_OPTIONAL, normalised="any"),
    _settings("kernel.inverse_multiquadric", kernels.InverseMultiquadric, bandwidth=_OPTIONAL),
    Record(
        "kernel.linear",
        kernels.Linear,
        "``Linear``, with each column's greatest distance from the centre in a fit",
        {"bandwidth": _OPTIONAL, "centre": "number* | none", "reach": "number* | none"},
        renamed={"reach": "_reach"},
    ),
    Record(
        "kernel.on",
        On,
        "``Kernel.on``, with the encoded columns that a fit found for it",
        {"kernel": "kernel", "columns": "any*", "places": "int* | none"},
        lambda on: on.places is None or kernel_takes(on.kernel, len(on.places)),
    ),
    _settings("kernel.matern", kernels.Matern, bandwidth=_OPTIONAL, nu="any"),
    _settings("kernel.periodic", kernels.Periodic, period="number", bandwidth=_OPTIONAL),
    _settings("kernel.product", Product, left="kernel", right="kernel"),
    _settings("kernel.scaled", Scaled, kernel="kernel", scale="any"),
    _settings("kernel.separable", kernels.Separable, kx="kernel", ky="kernel", y_columns="any"),
    _settings("kernel.sum", Sum, left="kernel", right="kernel"),
    _settings(
        "problem.conditional_density",
        problems.ConditionalDensity,
        reference="reference | none",
        nodes="any",
        design="text",
        seed="any",
        y_columns="int",
    ),
    Record(
        "problem.density",
        problems.Density,
        "``Density``",
        {"reference": "reference | none", "nodes": "any", "floor": "number | none"},
        added={"floor": None},
        renamed={"floor": "_floor"},
    ),
    _settings("problem.density_ratio", problems.DensityRatio),
    _settings("problem.regression", problems.Regression, mean=_OPTIONAL),
    _settings("problem.score", problems.Score, mean=_OPTIONAL, precision=_OPTIONAL),
    _settings("reference.uniform", Uniform, low=_NUMBERS, high=_NUMBERS),
    _settings("regulariser.iterated_tikhonov", regularisers.IteratedTikhonov, order="int"),
    _settings("regulariser.landweber", regularisers.Landweber, step=_OPTIONAL),
    _settings("regulariser.line_search", regularisers.LineSearch, objective="text"),
    _settings("regulariser.nu_method", regularisers.NuMethod, nu="number"),
    _settings("regulariser.spectral_cutoff", regularisers.SpectralCutoff),
    _settings("regulariser.tikhonov", regularisers.Tikhonov),
    Record(
        "reference.mixture",
        MixtureDensity,
        "Normals on warped columns, and last a product of Cauchy densities of scale 2",
        {
            "warps": "warp*d",
            "weights": "floats[_]",
            "means": "floats[k,d]",
            "whiteners": "floats[k,d,d]",
        },
        lambda made: len(made.weights) == len(made.means) + 1,
    ),
)
