"""Forecast the distribution of tomorrow's highest temperature in Seattle from today's weather.

    python examples/demo.py [--figure build/demo.png] [--dpi 110]

The model learns from 2012 to 2014 and is scored on 2015, beside Nadaraya–Watson (NW) and a linear
model. The data are NOAA's daily records, as the vega-datasets package ships them. The README's
picture is ``--figure docs/_static/demo.png --dpi 70``.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats
from vega_datasets import local_data

import grsframework as grs
from grsframework import baselines, plots, scores
from grsframework.timeseries import lagged


def load():
    """Return today's weather and season, tomorrow's highest temperature, and tomorrow's date."""
    days = local_data.seattle_weather().set_index("date")
    angle = 2 * np.pi * days.index.day_of_year / 365.25
    table = days[["temp_max", "temp_min", "precipitation", "wind"]].assign(
        season_cos=np.cos(angle), season_sin=np.sin(angle)
    )
    x, y, _ = lagged(table, lags=1, target="temp_max")
    return x, y.rename("tomorrow's high (°C)"), days.index[1:].rename("day")


def nadaraya_watson(x, y):
    """Choose the bandwidths on the last year of training, then fit on all of it."""
    chosen = baselines.NW.select(x[:-365], y[:-365], validation=(x[-365:], y[-365:]))
    return baselines.NW(x, y, chosen.kernel)


def linear(x, y, x_new):
    """Return the forecasts of least squares with normal errors."""
    design = x.assign(intercept=1).to_numpy()
    slopes = np.linalg.lstsq(design, y, rcond=None)[0]
    return stats.norm(x_new.assign(intercept=1).to_numpy() @ slopes, np.std(y - design @ slopes))


def report(forecasts, y):
    """Print each forecast's scores and the coverage of its intervals."""
    print(f"{'':7}{'NLL':>7}{'CRPS':>7}{'CDE loss':>10}{'50%':>8}{'90%':>8}{'90% width':>11}")
    for name, dist in forecasts.items():
        width = np.mean(dist.ppf(0.95) - dist.ppf(0.05))
        print(
            f"{name:7}{scores.nll(dist, y):7.3f}{scores.crps(dist, y):7.3f}"
            f"{scores.cde_loss(dist, y):10.4f}{scores.coverage(dist, y, 0.5):8.1%}"
            f"{scores.coverage(dist, y, 0.9):8.1%}{width:8.1f} °C"
        )
    print("Lower is better for the first three; 50% and 90% are central intervals' coverage.")


def draw(model, forecasts, x, y, dates):
    """Return a figure of the year's forecasts, three of them in full, and their calibration."""
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    axes = figure.subplot_mosaic([["year"] * 3, ["days", "pit", "coverage"]])

    year = axes["year"]
    year.plot(dates, y, "k.", markersize=3, zorder=3, label="observed")
    plots.quantile_fan(model, x, along=dates, confidences=(0.5, 0.9), ax=year)
    year.set(title="Seattle, one day ahead, in a year that the model has not seen", xmargin=0.005)

    shown = np.flatnonzero((dates.day == 15) & np.isin(dates.month, [1, 4, 7]))
    days = plots.density_slices(model, x.iloc[shown], ax=axes["days"])
    days.legend(days.lines, dates[shown].strftime("%d %B"), fontsize="small")
    days.scatter(y.iloc[shown], [0] * len(shown), c=[line.get_color() for line in days.lines])
    days.set_title("Three forecasts, and what happened")

    for name, dist in forecasts.items():
        plots.pit_histogram(dist, y, label=name, ax=axes["pit"])
        plots.coverage_curve(dist, y, label=name, ax=axes["coverage"])
    axes["pit"].set_title("Flat if calibrated")
    axes["coverage"].set_title("Diagonal if calibrated")
    return figure


def main(argv=None):
    """Fit, score and draw."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", type=Path, default=Path("build/demo.png"), metavar="PATH")
    parser.add_argument("--dpi", type=int, default=110)
    options = parser.parse_args(argv)
    path = options.figure

    x, y, dates = load()
    past, future = dates.year < 2015, dates.year == 2015
    print(f"Fitting on {past.sum():,} days, 2012 to 2014.\n")
    model = grs.fit_conditional_density(x[past], y[past], ordered=True)
    print(model.summary())

    forecasts = {
        "GRS": model.given(x[future]),
        "NW": nadaraya_watson(x[past], y[past]).given(x[future]),
        "linear": linear(x[past], y[past], x[future]),
    }
    print(f"\nScores on the {future.sum()} days of 2015:")
    report(forecasts, y[future])

    path.parent.mkdir(parents=True, exist_ok=True)
    draw(model, forecasts, x[future], y[future], dates[future]).savefig(path, dpi=options.dpi)
    print(f"\nSaved {path}")


if __name__ == "__main__":
    main()
