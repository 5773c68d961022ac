"""The kinds of benchmark case: what is timed beside what, and the targets."""

from dataclasses import replace

from benchmarks.entries import THREADS, Case, Entry, Program, Target, Threads
from benchmarks.models import Model

# A criterion this close is the same optimum: glmer at its defaults is off by 1e-4 or more.
SAME_ANSWER = 0.01
# lme4::refit stops early, which moves the cAIC of grouseticks by 0.16.
SAME_REFIT_CAIC = 0.5
# gpboost estimates a log-determinant from random probes, in criteria of half a million or more.
SAME_STOCHASTIC_ANSWER = 100.0
PEER_TIMEOUT = 8.0

FIT = Entry("fit", "fit")
CAIC_TIME = Target("time", "≤", 2)
CAIC_MEMORY = Target("memory", "≤", 2)
ITERATIVE_FIT = Entry("fit, iterative", "fit", backend="iterative")
ITERATIVE_CAIC = Entry("cAIC", "caic", targets=(Target("time", "≤", 3),), backend="iterative")
GAUSSIAN_CAIC = Entry("cAIC", "caic", targets=(CAIC_TIME,))


def faster(times: float, threads: tuple[Threads, ...] = THREADS) -> tuple[Target]:
    """The target that a rival takes this many times as long."""
    return (Target("time", "≥", times, threads),)


def back_ends(threads: tuple[Threads, ...] = THREADS, timeout: float = PEER_TIMEOUT) -> list[Entry]:
    """Both back ends. "auto" is within 25% of the faster if neither takes under 0.8 of its time."""
    rival = replace(
        FIT, targets=faster(0.8), tolerance=SAME_ANSWER, timeout=timeout, threads=threads
    )
    return [replace(rival, label=f"fit, {name}", backend=name) for name in ("native", "cholmod")]


def reference_fit(
    model: Model,
    *,
    over_lme4: float = 5,
    over_python: float | None = None,
    statsmodels: bool = False,
    caic_memory: bool = False,
    tolerance: float = SAME_ANSWER,
) -> Case:
    """A fit beside its own cAIC if it is Gaussian, both back ends, lme4 and the Python peers."""
    peers: list[Program] = ["glmm", "mixedlm"]
    if statsmodels:
        peers.append("statsmodels")
    targets = faster(over_python) if over_python else ()
    caic = (
        replace(GAUSSIAN_CAIC, targets=(CAIC_TIME, CAIC_MEMORY)) if caic_memory else GAUSSIAN_CAIC
    )
    return Case(
        model,
        (
            FIT,
            *([caic] if model.family == "gaussian" else []),
            *back_ends(),
            Entry("lme4", "fit", "R", faster(over_lme4), tolerance=tolerance, once=True),
            *(
                Entry(peer, "fit", peer, targets, tolerance=SAME_ANSWER, timeout=PEER_TIMEOUT)
                for peer in peers
            ),
        ),
    )


def refit_caic(model: Model, rival: str) -> Case:
    """The cAIC of a Poisson or Bernoulli model, which takes a refit for each row."""
    target = faster(1500, ("all",))
    in_r = Entry(rival, "caic", "R", target, tolerance=SAME_REFIT_CAIC, timeout=90, once=True)
    return Case(model, (Entry("cAIC", "caic"), in_r))


def gaussian_caic(model: Model) -> Case:
    """The cAIC of a Gaussian model beside cAIC4's."""
    in_r = Entry("cAIC4", "caic", "R", tolerance=SAME_ANSWER, once=True)
    return Case(model, (Entry("cAIC", "caic"), in_r))


def refit(model: Model) -> Case:
    """A refit to a new response."""
    in_r = Entry("lme4", "refit", "R", faster(20), tolerance=SAME_ANSWER, once=True)
    return Case(model, (Entry("refit", "refit"), in_r))


def search(model: Model, note: str = "") -> Case:
    """A stepwise search, with the fit of its starting model."""
    in_r = Entry("stepcAIC", "search", "R", faster(20), tolerance=SAME_ANSWER, once=True, note=note)
    return Case(model, (Entry("search", "search"), in_r))


def large_fit(model: Model, gigabytes: float | None = None, timeout: float = PEER_TIMEOUT) -> Case:
    """A large Gaussian fit and its cAIC within a memory limit, and both back ends on all cores."""
    limit = (Target("peak GB", "≤", gigabytes),) if gigabytes else ()
    caic = replace(GAUSSIAN_CAIC, targets=(CAIC_TIME, CAIC_MEMORY, *limit))
    return Case(model, (replace(FIT, targets=limit), caic, *back_ends(("all",), timeout)))


def beside_nlme(model: Model, shrink: int = 1, *, quick: bool = False) -> Case:
    """A fit with a residual structure, its cAIC and summary, and nlme.

    There is no target for a `quick` fit, which takes nlme under a tenth of a second.
    """
    ours = (FIT, Entry("cAIC", "caic"), Entry("vcov and summary", "summary"))
    in_r = Entry("nlme", "fit", "R", () if quick else faster(10), tolerance=SAME_ANSWER, timeout=60)
    return on_all_cores(Case(model, tuple(replace(e, shrink=shrink) for e in (*ours, in_r))))


def beside_glmmtmb(model: Model) -> Case:
    """A fit with a further family or part, beside glmmTMB without standard errors."""
    family = "beta_family" if model.family == "beta" else model.family
    parts = f"ziformula = {model.ziformula or '~ 0'}, dispformula = {model.dispformula or '~ 1'}"
    link = repr(model.link) if model.link else ""
    call = f"glmmTMB({model.formula}, frame, {family}({link}), {parts}, se = FALSE)"
    in_r = Entry("glmmTMB", "fit", "R", faster(10), "glmmTMB", tolerance=SAME_ANSWER)
    return on_all_cores(Case(replace(model, r_call=call), (FIT, in_r)))


def quadrature(model: Model) -> Case:
    """A fit by quadrature, beside the Python peers that have it."""
    peers: list[Program] = ["glmm", "mixedlm"]
    theirs = (Entry(p, "fit", p, faster(1), tolerance=SAME_ANSWER, timeout=30) for p in peers)
    return on_all_cores(Case(model, (FIT, Entry("cAIC", "caic"), *theirs)))


def large_series(model: Model) -> Case:
    """A million correlated rows and their cAIC within 2 GB."""
    limit = (Target("peak GB", "≤", 2),)
    entries = replace(FIT, targets=limit), Entry("cAIC", "caic", targets=limit)
    return on_all_cores(Case(model, entries))


def growth(model: Model) -> Case:
    """The cost of ten times the rows and groups."""
    targets = Target("time", "≤", 12), Target("memory", "≤", 12)
    tenth = Entry("fit and cAIC, 100,000 rows", "fit+caic", shrink=10)
    return Case(model, (tenth, Entry("fit and cAIC, 1,000,000 rows", "fit+caic", targets=targets)))


def sampled(model: Model) -> Case:
    """The cAIC from a sample of refits, against the time of the fit."""
    caic = Entry("sampled cAIC", "sampled", targets=(Target("time", "≤", 50),))
    return Case(model, (FIT, caic, *back_ends(("all",))))


def local(model: Model, rows: int | None, times: float) -> Case:
    """The default cAIC of a large non-Gaussian model, against the time of its fit."""
    fit = replace(FIT, shrink=1_000_000 // rows if rows else 1)
    targets = (Target("time", "≤", times),)
    return Case(model, (fit, replace(fit, label="local cAIC", task="caic", targets=targets)))


def local_search(model: Model) -> Case:
    """A search by the local cAIC, against the time of one fit."""
    return Case(model, (FIT, Entry("search", "search", targets=(Target("time", "≤", 500),))))


def new_process(model: Model) -> Case:
    """A process that imports, fits and prints the cAIC, with compiled code cached."""
    in_r = Entry("Rscript", "launch", "R", faster(1), tolerance=SAME_ANSWER)
    return Case(model, (Entry("import, fit and cAIC", "launch"), in_r))


def first_call(model: Model, times_r: float) -> Case:
    """The same with nothing cached, in at most `times_r` times the time of Rscript."""
    tolerance = SAME_ANSWER if model.family == "gaussian" else SAME_REFIT_CAIC
    in_r = Entry("Rscript", "launch", "R", faster(1 / times_r), tolerance=tolerance, timeout=50)
    return on_all_cores(Case(model, (Entry("import, fit and cAIC", "first launch"), in_r)))


def text_columns(model: Model, times_glmm: float) -> Case:
    """A fit from a frame as `read_csv` gives it, in at most `times_glmm` times glmm's time."""
    targets = faster(1 / times_glmm)
    peer = Entry("glmm", "fit", "glmm", targets, tolerance=SAME_ANSWER, timeout=PEER_TIMEOUT)
    return on_all_cores(Case(replace(model, csv=True), (FIT, peer)))


def wide_beside_numpy(model: Model) -> Case:
    """A fit with many fixed columns, against the time of one dense X'X."""
    fit = replace(FIT, targets=(Target("time", "≤", 3),))
    return on_all_cores(Case(model, (Entry("dense X'X in numpy", "X'X"), fit)))


def wide_beside_r(model: Model) -> Case:
    """A fit whose dense X would not fit in the memory limit, beside glmmTMB with a sparse X."""
    fit = replace(FIT, targets=(Target("peak GB", "≤", 2),))
    in_r = Entry("glmmTMB", "fit", "R", faster(5), "glmmTMB", tolerance=SAME_ANSWER, timeout=60)
    return on_all_cores(Case(model, (fit, in_r)))


def summary(model: Model, note: str = "") -> Case:
    """The covariance and the summary of a GLMM, against the time of its fit."""
    both = Entry("vcov and summary", "summary", targets=(Target("time", "≤", 0.5),), note=note)
    return on_all_cores(Case(model, (FIT, both)))


def iterative(model: Model, timeout: float = 60, *, auto: bool = False) -> Case:
    """An iterative fit and its cAIC within 3 GB, beside gpboost, which may take `timeout`.

    With `auto`, the default back end must refuse the exact factor, and add little to the time.
    """
    limit = Target("peak GB", "≤", 3)
    fit = replace(ITERATIVE_FIT, targets=(limit,))
    caic = replace(ITERATIVE_CAIC, targets=(*ITERATIVE_CAIC.targets, limit))
    default = Entry(
        "fit, auto", "fit", targets=(Target("time", "≤", 1.5), limit), tolerance=SAME_ANSWER
    )
    peer = Entry(
        "gpboost", "fit", "gpboost", faster(2), tolerance=SAME_STOCHASTIC_ANSWER, timeout=timeout
    )
    return on_all_cores(Case(model, (fit, caic, *([default] if auto else []), peer)))


def iterative_alone(model: Model) -> Case:
    """An iterative fit and its cAIC, at a size where a peer would take too long."""
    entries = tuple(replace(entry, timeout=300) for entry in (ITERATIVE_FIT, ITERATIVE_CAIC))
    return on_all_cores(Case(model, entries))


def on_all_cores(case: Case) -> Case:
    """A case that is not measured on one thread as well, to keep the suite short."""
    return replace(case, entries=tuple(replace(e, threads=("all",)) for e in case.entries))
