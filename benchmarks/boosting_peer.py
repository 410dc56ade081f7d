"""The strongest quick peer on raw tables: LightGBM for the centre, and again for the spread.

The number of leaves is tuned. Both models are cross-fitted, and the shape comes from the quantiles
of the standardised held-out errors, in bands of the centre.
"""

import lightgbm
import numpy as np

LEVELS = np.linspace(0.05, 0.95, 19).round(2)
FOLDS, BANDS = 5, 6
MANY_ROWS, ONE_SPLIT = 30_000, 8  # Past so many rows, only one row in so many is held out.
PATIENCE, MOST_TREES = 30, 2000
SETTINGS = {"learning_rate": 0.07, "feature_fraction": 0.7, "num_threads": 1, "verbose": -1}


def boost(x, y, held, settings):
    """Fit the rows that are not ``held``, until those stop gaining."""
    seen = lightgbm.Dataset(x[~held], y[~held], params={"verbose": -1})
    check = seen.create_valid(x[held], y[held])
    stop = lightgbm.early_stopping(PATIENCE, verbose=False)
    return lightgbm.train(SETTINGS | settings, seen, MOST_TREES, [check], callbacks=[stop])


class CrossFitted:
    """One model for each fold, with the number of leaves that is best on the first."""

    def __init__(self, x, y, folds, leaves):
        trials = [boost(x, y, folds[0], {"num_leaves": count}) for count in leaves]
        best = int(np.argmin([trial.best_score["valid_0"]["l2"] for trial in trials]))
        self.models = [trials[best]]
        self.models += [boost(x, y, held, {"num_leaves": leaves[best]}) for held in folds[1:]]
        self.held_out = np.full(len(y), np.nan)
        for model, held in zip(self.models, folds, strict=True):
            self.held_out[held] = model.predict(x[held], num_threads=1)

    def __call__(self, x):
        return np.mean([model.predict(x, num_threads=1) for model in self.models], axis=0)


def interleaved(rows, parts):
    return [np.arange(rows) % parts == part for part in range(parts)]


class Coder:
    """Makes text categorical, and an unseen category a gap."""

    def __init__(self, x):
        text = x.select_dtypes(exclude=["number", "bool"])
        self.levels = {name: text[name].astype("category").cat.categories for name in text}

    def __call__(self, x):
        x = x.copy()
        for name, levels in self.levels.items():
            x[name] = x[name].astype("category").cat.set_categories(levels)
        return x


class LocationScale:
    def __init__(self, x, y):
        self.code, self.limits = Coder(x), (y.min(), y.max())
        x = self.code(x)
        if len(y) > MANY_ROWS:
            self.centre = CrossFitted(x, y, interleaved(len(y), ONE_SPLIT)[:1], [31, 255])
        else:
            self.centre = CrossFitted(x, y, interleaved(len(y), FOLDS), [7, 31, 127])
        checked = np.isfinite(self.centre.held_out)
        centres = self.centre.held_out[checked]
        errors, beside = y[checked] - centres, x[checked].assign(_centre=centres)
        self.spread = CrossFitted(beside, np.abs(errors), interleaved(len(errors), FOLDS), [7])
        self.least = np.abs(errors).mean() / 20
        standardised = errors / np.maximum(self.spread.held_out, self.least)
        self.edges = np.quantile(centres, np.arange(1, BANDS) / BANDS)
        bands = np.searchsorted(self.edges, centres)
        self.shapes = np.array(
            [np.quantile(standardised[bands == b], LEVELS) for b in range(BANDS)]
        )

    def quantiles(self, x):
        x = self.code(x)
        centres = self.centre(x)
        spreads = np.maximum(self.spread(x.assign(_centre=centres)), self.least)
        shapes = self.shapes[np.searchsorted(self.edges, centres)].T
        return np.clip(centres + spreads * shapes, *self.limits)
