"""Write a file of each kind in the present format: `python -m tests.saved.make`.

Beside each goes a text file of the fit's `outputs` before it was saved. Files of earlier formats
are kept for good. So are the "river" files, whose exponential form can no longer be fitted.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from jgamma import abtest, datasets, dkr, garma, glm, mle, stats, survival
from jgamma._io.file import VERSION

FOLDER = Path(__file__).parent
TRIAL, RIVER = datasets.gbsg2()[::5], datasets.fulda().round(2)
FLOW, RAIN, WARMTH = (RIVER[name][:400] for name in ("flow_mm", "precip_mm", "temp_c"))
LATER = RIVER[400:404]


def gauges(rain):
    return pd.DataFrame({"rain": rain, "late": rain.shift(3, fill_value=0)})


FITS = {
    "column": lambda: mle.fit(stats.prentice, TRIAL["time"], fixed={"q": 1}),
    "garma": lambda: garma.Model().select(
        FLOW.mask(FLOW == 1)[:150], WARMTH[:150], max_order=(1, 1), detection_limit=0.4
    ),
    "bounded": lambda: dkr.Model(1, max_lag=30, snow=True).fit(FLOW, RAIN, WARMTH),
    "inputs": lambda: dkr.Model([dkr.Window("rain"), dkr.Window("late", [])], max_lag=30).fit(
        FLOW, gauges(RAIN), WARMTH
    ),
    "classic": lambda: dkr.Model.classic(1, warmup=20).fit(FLOW, RAIN, WARMTH),
    "survival": lambda: survival.Model(mu="tgrade + bs(age, df=3)", sigma="horTh").fit(
        TRIAL, "time", "cens"
    ),
    "zeros": lambda: mle.fit("weibull", RAIN[:150], zero_mass=True),
    "floods": lambda: mle.fit("logpearson3", RAIN[:60], zero_mass=True, method="moments"),
    "glm": lambda: glm.Model(mean="bs(temp_c, df=3) + offset(log_flow)", zero="temp_c").fit(
        RIVER[:150].eval("log_flow = log(flow_mm)"), "precip_mm"
    ),
    "rowless": lambda: (
        glm.Model(mean="tgrade + ns(age, 2)", zero="scale(tsize)")
        .fit(TRIAL, "progrec", weights="pnodes", exposure="time")
        .robust(TRIAL["age"] // 4)
    ),
    "mixed": lambda: glm.Model(mean="s(age, k=5) + (1 | tgrade) + (pnodes | menostat:horTh)").fit(
        TRIAL, "time"
    ),
    "frailty": lambda: survival.Model("weibull", "s(age, by=horTh, k=4)", frailty="pnodes").fit(
        TRIAL, "time", "cens"
    ),
    "spline": lambda: survival.Model("spline", "horTh").fit(TRIAL, "time", "cens", background=1e-5),
    "cure": lambda: survival.Model("lognormal", "horTh", cure="1").fit(
        datasets.gbsg2(), "time", "cens"
    ),
    "baseline": lambda: garma.Model((1, 0), baseline="harmonics(91, 1) + trend() + temp_c").fit(
        FLOW[:150], WARMTH
    ),
    "abtest": lambda: abtest.compare(datasets.rossi(), "fin", "arrest", "week", control=0),
    "conversions": lambda: abtest.compare(
        TRIAL, "horTh", "cens", per=100, kind="conversion", time="tsize"
    ),
    "posterior": lambda: (
        survival.Model("weibull", mu="horTh")
        .fit(TRIAL, "time", "cens")
        .posterior(draws=10, warmup=50, chains=2)
    ),
}


def save(kind, fit, path):
    """Save the fit, with its rows if `outputs` needs them."""
    if kind in ("survival", "glm", "frailty"):
        fit.save(path, data=True)
    else:
        fit.save(path)


def outputs(kind, fit):
    """The summary and some predictions, as one vector."""
    tables = [fit.summary().drop(columns="pvalue", errors="ignore")]
    if kind == "garma":
        tables += [fit.predict()[-5:], fit.candidates]
    elif kind in ("river", "bounded", "classic"):
        tables += [fit.forecast(LATER["precip_mm"], LATER["temp_c"]), fit.windows]
    elif kind == "inputs":
        tables += [fit.forecast(gauges(LATER["precip_mm"]), LATER["temp_c"]), fit.kernels[:3]]
    elif kind == "mixed":
        tables += [fit.mean(TRIAL[:3]), fit.mean(TRIAL[:3].drop(columns="tgrade")), fit.anova()]
    elif kind in ("survival", "frailty"):
        tables += [fit.survival([500, 1500], TRIAL[:3]), fit.residuals("martingale")[:5]]
    elif kind == "spline":
        tables += [fit.rmst(9000, TRIAL[:3], background=1e-5), fit.knots, [fit.score(TRIAL)]]
    elif kind == "zeros":
        tables += [fit.quantile([0.1, 0.99], method="wald")]
    elif kind == "glm":
        tables += [fit.mean(LATER.assign(log_flow=0)), fit.residuals()[:5]]
    elif kind == "rowless":
        tables += [fit.predict(TRIAL[:3]), fit.mean(TRIAL[:3]), fit.ratios(), [fit.dispersion]]
    elif kind == "baseline":
        tables += [fit.forecast(covariates=WARMTH[150:151], parameter_uncertainty=False)]
    elif kind == "conversions":
        tables += [fit.history[-4:], np.array(fit.posterior)]
    elif kind == "posterior":
        tables += [fit.survival([500, 1500], TRIAL[:3]), fit.sample_stats[:2]]
    return np.concatenate([pd.DataFrame(table).to_numpy(float).ravel() for table in tables])


if __name__ == "__main__":
    for kind, make in FITS.items():
        if not (path := FOLDER / f"{kind}.v{VERSION}.json").exists():
            fit = make()
            save(kind, fit, path)
            np.savetxt(path.with_suffix(".txt"), outputs(kind, fit), "%.17g")
