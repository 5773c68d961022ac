"""The models that are timed."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Search:
    """A stepwise search, as options of `step_caic` and as the same call in R."""

    options: dict[str, Any]
    r_call: str = ""


@dataclass(frozen=True)
class Model:
    """A formula, and the name of its data in `benchmarks.datasets`."""

    data: str
    formula: str
    family: str = "gaussian"
    warm_up_shrink: int = 1
    """How many times smaller the data are on which to warm up. Only simulated data shrink."""
    reml: bool = True
    """Whether mixedcaic fits a Gaussian model by REML."""
    csv: bool = False
    """Whether the frame is as `read_csv` gives it, with text in place of factors."""
    search: Search | None = None
    correlation: str | None = None
    dispformula: str | None = None
    ziformula: str | None = None
    link: str | None = None
    nagq: int = 1
    r_call: str = ""
    """The same fit in R, if it is not lme4's. The data are named `frame`."""


SLEEPSTUDY = Model("sleepstudy", "Reaction ~ Days + (Days|Subject)")
PENICILLIN = Model("Penicillin", "diameter ~ 1 + (1|plate) + (1|sample)")
CHEM97 = Model("Chem97", "score ~ gcsecnt + (1|school) + (1|lea)")
INSTEVAL = Model("InstEval", "y ~ service + (1|s) + (1|d) + (1|dept)")
HSB82 = Model("Hsb82", "mAch ~ meanses + cses + (cses|school)")
SCOTSSEC = Model("ScotsSec", "attain ~ verbal + sex + (1|primary) + (1|second)")
GROUSETICKS = Model("grouseticks", "TICKS ~ YEAR + HEIGHT + (1|BROOD) + (1|INDEX)", "poisson")
BACTERIA = Model("bacteria", "y ~ trt + week + (1|ID)", "binomial")
CONTRACEPTION = Model("Contraception", "use ~ age + urban + livch + (1|district)", "binomial")
VERBAGG = Model("VerbAgg", "r2 ~ Anger + Gender + btype + situ + (1|id) + (1|item)", "binomial")

MAXIMAL = Model("maximal", "y ~ a + b + ab + (a + b + ab|subject) + (a + b + ab|item)")
SLOPES = Model("slopes", "y ~ x + (x|group)", warm_up_shrink=100)
NESTED = Model("nested", "y ~ x + (1|inner) + (1|middle) + (1|outer)", warm_up_shrink=100)
CROSSED = Model("crossed", "y ~ x + (1|rater) + (1|item)", warm_up_shrink=100)
PUPILS = Model("pupils", "y ~ x + (1|pupil) + (1|teacher) + (1|school)", warm_up_shrink=100)
COUNTS = Model("discrete", "count ~ x + (1|group)", "poisson", warm_up_shrink=100)
SUCCESSES = Model("discrete", "success ~ x + (1|group)", "binomial", warm_up_shrink=100)
THOUSAND = Model("thousand", "y ~ x + (1|group)")


def covariates(count: int) -> str:
    """The terms `x1 + x2 + ...`."""
    return " + ".join(f"x{j + 1}" for j in range(count))


# These shrink less, so that the warm-up still has many more rows than fixed columns.
WIDE_500 = Model("wide_500", "y ~ x + f + (1|g)", warm_up_shrink=10)
WIDE_2000 = Model("wide_2000", f"y ~ {covariates(10)} + f1 + f2 + (1|g)", warm_up_shrink=10)
DUMMIES_300 = Model("dummies_300", "success ~ f + (1|g)", "binomial", warm_up_shrink=5)
DENSE_300 = Model("dense_300", f"success ~ {covariates(299)} + (1|g)", "binomial", warm_up_shrink=5)


def of_raters(data: str, left: str, family: str = "gaussian", warm_up_shrink: int = 100) -> Model:
    """A model of raters crossed with items, by maximum likelihood as gpboost fits it."""
    return Model(data, f"{left} + (1|rater) + (1|item)", family, warm_up_shrink, reml=False)


CROSSED_2K = of_raters("crossed_2k", "success ~ x1", "binomial", 10)
CROSSED_2K_TEN = of_raters("crossed_2k", f"success ~ {covariates(10)}", "binomial", 10)
CROSSED_10K = of_raters("crossed_10k", "y ~ x1")
CROSSED_50K = of_raters("crossed_50k", "y ~ x1")
CROSSED_50K_BERNOULLI = of_raters("crossed_50k", "success ~ x1", "binomial")
RATINGS = of_raters("ratings", "y ~ x1")
CROSSED_500K = of_raters("crossed_500k", "y ~ x1", warm_up_shrink=1000)


def of_responses(formula: str, family: str) -> Model:
    """A model of the design that has a response of every non-Gaussian family."""
    return Model("responses", formula, family, warm_up_shrink=100)


BERNOULLI_4 = of_responses("success ~ x + (1|four)", "binomial")
BERNOULLI_20 = of_responses("success ~ x + (1|twenty)", "binomial")
BERNOULLI_SLOPES = of_responses("success ~ x + (x|hundred)", "binomial")
BERNOULLI_NESTED = of_responses("success ~ x + (1|four) + (1|twenty) + (1|hundred)", "binomial")
BERNOULLI_ITEMS = of_responses("success ~ x + (1|twenty) + (1|item)", "binomial")
BERNOULLI_SITES = of_responses("success ~ x + site + (1|twenty)", "binomial")
BINOMIAL_4 = of_responses("cbind(of_ten, 10 - of_ten) ~ x + (1|four)", "binomial")
POISSON_RATERS = of_responses("count ~ x + (1|four) + (1|rater)", "poisson")
POISSON_SMOOTHS = of_responses("count ~ x + s(t1) + s(t2) + s(t3) + (1|hundred)", "poisson")
CLUMPED_4 = of_responses("clumped ~ x + (1|four)", "negative_binomial")
CLUMPED_20 = of_responses("clumped ~ x + (1|twenty)", "negative_binomial")
CLUMPED_NESTED = of_responses("clumped ~ x + (1|four) + (1|twenty)", "negative_binomial")
GAMMA_4 = of_responses("amount ~ x + (1|four)", "gamma")


def in_nlme(
    data: str, formula: str, correlation: str | None, dispformula: str | None, r_call: str
) -> Model:
    """A model with a residual structure. gamm fits by maximum likelihood."""
    shrink, reml = 10 if data in ("trial", "panel") else 1, "gamm" not in r_call
    side: dict[str, Any] = {"correlation": correlation, "dispformula": dispformula}
    return Model(data, formula, warm_up_shrink=shrink, reml=reml, r_call=r_call, **side)


_CYCLE = "follicles ~ sin(2 * pi * Time) + cos(2 * pi * Time)"
_FLOW = "rate ~ poly(pressure, 4) * QB"
OVARY_AR1 = in_nlme(
    "Ovary",
    f"{_CYCLE} + (sin(2 * pi * Time) || Mare)",
    "ar1(step | Mare)",
    None,
    f"lme({_CYCLE}, frame, list(Mare = pdDiag(~ sin(2 * pi * Time))), corAR1())",
)
OVARY_ARMA = in_nlme(
    "Ovary",
    f"{_CYCLE} + (1 | Mare)",
    "arma(step | Mare, p = 1, q = 1)",
    None,
    f"lme({_CYCLE}, frame, ~ 1 | Mare, corARMA(p = 1, q = 1))",
)
OVARY_SMOOTH = in_nlme(
    "Ovary",
    "follicles ~ s(Time) + (1 | Mare)",
    "ar1(step | Mare)",
    None,
    "mgcv::gamm(follicles ~ s(Time), list(Mare = ~ 1), corAR1(), data = frame)$lme",
)
BODYWEIGHT = in_nlme(
    "BodyWeight",
    "weight ~ Time * Diet + (Time | Rat)",
    "exp(Time | Rat)",
    "~ Diet",
    "lme(weight ~ Time * Diet, frame, ~ Time | Rat, corExp(form = ~ Time), "
    "varIdent(form = ~ 1 | Diet))",
)
DIALYZER = in_nlme(
    "Dialyzer",
    f"{_FLOW} + (pressure | Subject)",
    None,
    "~ log(pressure)",
    f"lme({_FLOW}, frame, ~ pressure | Subject, weights = varPower(form = ~ pressure))",
)
MMRM = in_nlme(
    "trial",
    "y ~ base + arm * factor(visit)",
    "us(visit | id)",
    "~ factor(visit)",
    "gls(y ~ base + arm * factor(visit), frame, corSymm(form = ~ visit | id), "
    "varIdent(form = ~ 1 | visit))",
)
TRIAL_CAR1 = in_nlme(
    "trial",
    "y ~ base + arm * visit + (visit | id)",
    "car1(day | id)",
    "~ visit",
    "lme(y ~ base + arm * visit, frame, ~ visit | id, corCAR1(0.9, form = ~ day), "
    "varExp(form = ~ visit))",
)
FIELD = in_nlme(
    "field", "y ~ x", "exp(east + north)", None, "gls(y ~ x, frame, corExp(form = ~ east + north))"
)
PANEL = in_nlme("panel", "y ~ x + (1 | id)", "ar1(t | id)", None, "")
PANEL_10K = replace(PANEL, r_call="lme(y ~ x, frame, ~ 1 | id, corAR1(form = ~ t))")
LONG_SERIES = in_nlme("panel", "y ~ x", "ar1(row)", None, "")

VERBAGG_BACKWARD = replace(VERBAGG, search=Search({"direction": "backward"}))
OWLS_BACKWARD = Model(
    "Owls",
    "SiblingNegotiation ~ FoodTreatment * SexParent + ArrivalTime + offset(logBroodSize) "
    "+ (FoodTreatment|Nest)",
    "negative_binomial",
    search=Search({"direction": "backward"}),
)

# The searches in section 5 of Saefken et al. (2021). In R, the data are named `frame`.
PASTES_BACKWARD = Model(
    "Pastes",
    "strength ~ 1 + (1|sample) + (1|batch)",
    search=Search(
        {"direction": "backward"},
        """stepcAIC(lmer(strength ~ 1 + (1|sample) + (1|batch), frame),
                    direction = "backward", data = frame)""",
    ),
)
PASTES_FORWARD = Model(
    "Pastes",
    "strength ~ 1",
    search=Search(
        {"direction": "forward", "group_candidates": ["batch", "sample"]},
        """stepcAIC(lm(strength ~ 1, frame), direction = "forward",
                    groupCandidates = c("batch", "sample"), data = frame)""",
    ),
)
# The paper first tries s(x3), on which stepcAIC fails, and then starts again from this model.
GU_WAHBA_BACKWARD = Model(
    "guWahbaGrouped",
    "y ~ x1 + x3 + (1|fac)",
    search=Search(
        {"direction": "backward"},
        """stepcAIC(gamm4::gamm4(y ~ x1 + x3, data = frame, random = ~ (1|fac)),
                    direction = "backward", data = frame)""",
    ),
)
GU_WAHBA_BOTH = Model(
    "guWahbaGrouped",
    "y ~ s(x0) + x1 + s(x2, bs='ps') + (1|fac)",
    search=Search(
        {"direction": "both", "fixed_candidates": ["x1", "x3"]},
        """stepcAIC(gamm4::gamm4(y ~ s(x0) + x1 + s(x2, bs = "ps"), data = frame,
                                 random = ~ (1|fac)),
                    direction = "both", fixEfCandidates = c("x1", "x3"), data = frame)""",
    ),
)
GU_WAHBA_KEEP = Model(
    "guWahbaGrouped",
    "y ~ s(x0, bs='ps') + x2 + (1|fac)",
    search=Search(
        {
            "direction": "both",
            "fixed_candidates": ["x1", "x3"],
            "bs_type": "cs",
            "keep": "s(x0, bs='ps') + x2 + (1|fac)",
        },
        """stepcAIC(gamm4::gamm4(y ~ s(x0, bs = "ps") + x2, data = frame, random = ~ (1|fac)),
                    direction = "both", fixEfCandidates = c("x1", "x3"), bsType = "cs",
                    keep = list(fixed = ~ s(x0, bs = "ps") + x2, random = ~ (1|fac)),
                    data = frame)""",
    ),
)

_SPECIES = Model("Salamanders", "count ~ spp + mined + (1|site)", ziformula="~ spp + mined")
_BEGGING = Model(
    "Owls",
    "SiblingNegotiation ~ (FoodTreatment + ArrivalTime) * SexParent "
    "+ offset(logBroodSize) + (1|Nest)",
    ziformula="~ 1",
)
FAMILIES = {
    "zip": replace(_SPECIES, family="poisson"),
    "zinb": replace(_SPECIES, family="nbinom2"),
    "hurdle-poisson": replace(_SPECIES, family="truncated_poisson"),
    "hurdle-nbinom2": replace(_SPECIES, family="truncated_nbinom2"),
    "hurdle-nbinom1": replace(_SPECIES, family="truncated_nbinom1"),
    "nbinom1": replace(_SPECIES, family="nbinom1", ziformula=None),
    "dispersion": replace(_SPECIES, family="nbinom2", ziformula=None, dispformula="~ DOY"),
    "no-inflation": replace(_SPECIES, family="nbinom1", ziformula="~ mined"),
    "owls-zip": replace(_BEGGING, family="poisson"),
    "owls-zinb1": replace(_BEGGING, family="nbinom1"),
    "beta": Model("sleepstudy", "I(Reaction / 500) ~ Days + (Days|Subject)", "beta"),
    "betabinomial": Model(
        "cbpp", "cbind(incidence, size - incidence) ~ period + (1|herd)", "betabinomial"
    ),
    "gaussian-log": Model("sleepstudy", "Reaction ~ Days + (1|Subject)", link="log"),
}
TOENAIL = Model("toenail", "outcome ~ treatment * time + (1|patientID)", "binomial", nagq=25)
EPIL = Model("epil", "y ~ lbase + trt + (1|subject)", "poisson", nagq=11)
