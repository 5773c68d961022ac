"""Reproduce the analyses and figures of the cAIC4 paper, with its numbers beside ours.

Säfken, Rügamer, Kneib and Greven (2021), Conditional Model Selection in Mixed-Effects Models with
cAIC4. The figures need matplotlib.

    python examples/paper.py FOLDER
"""

import argparse
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import mixedcaic as mc


def reaction_times(folder: Path) -> None:
    """Section 4, the linear mixed models, and figure 1."""
    heading("Section 4: linear mixed models of sleepstudy")
    data = mc.load_dataset("sleepstudy")
    print(data.head(13))

    m1 = mc.fit_lmer("Reaction ~ 1 + Days + (1 + Days | Subject)", data)
    save(mc.plot_groups(m1, "Days"), folder / "sleepstudy.png")
    remark(
        "The paper draws each subject's own regression line. These are the lines of the mixed "
        "model, which shrinks them towards the population's."
    )
    table(m1.formula)
    row("REML criterion", m1.criterion, "1743.628")
    estimates(m1, ["251.41", "10.47"], ["24.740", "5.922", "0.07", "25.592"])
    conditional_aic(m1.caic(), "-824.507", "31.30192", "1711.618")

    m2 = mc.fit_lmer("Reaction ~ 1 + Days + (1 | Subject) + (0 + Days | Subject)", data)
    table(m2.formula)
    row("REML criterion", m2.criterion, "1743.669")
    estimates(m2, ["251.41", "10.47"], ["25.051", "5.988", "25.565"])
    row("cAIC", m2.caic().caic, "1710.426")

    m3 = mc.fit_lmer("Reaction ~ 1 + Days + (1 | Subject)", data)
    table(m3.formula)
    row("cAIC", m3.caic().caic, "1767.118")

    linear = mc.fit_lmer("Reaction ~ 1 + Days", data)
    table(linear.formula)
    row("cAIC", linear.caic().caic, "1899.664", "ours is by ML; the paper's is REML's + 6")


def tick_counts() -> None:
    """Section 4, the Poisson models."""
    heading("Section 4: Poisson models of grouseticks")
    data = mc.load_dataset("grouseticks").astype({"YEAR": float, "HEIGHT": float})
    data[["YEAR", "HEIGHT"]] -= data[["YEAR", "HEIGHT"]].mean()

    def fit(*groups: str) -> mc.MixedModel:
        random = " + ".join(f"(1 | {group})" for group in groups)
        model = mc.fit_glmer(f"TICKS ~ YEAR + HEIGHT + {random}", data, family="poisson")
        table(model.formula)
        return model

    full = fit("BROOD", "INDEX", "LOCATION")
    row("marginal AIC", full.aic, "1845.48")
    row("marginal BIC", full.bic, "1869.5")
    row("deviance", full.criterion, "1833.5")
    estimates(full, ["0.472353", "-0.480261", "-0.025715"], ["0.5458", "1.211", "0.00002326"])
    for name, printed in zip(full.fixef.index, ["0.134712", "0.166128", "0.003772"], strict=True):
        row(f"SE of {name}", full.vcov[name][name] ** 0.5, printed)
    early = "lme4's refits stop before the optimum"
    conditional_aic(full.caic(), "-572.0133", "205.5786", "1555.184", early)
    remark(
        "The variance of LOCATION is zero, so this model is the next one and has its cAIC. The "
        "paper's fit stops just short of zero, and keeps the term."
    )

    row("cAIC", fit("BROOD", "INDEX").caic().caic, "1555.214", early)
    row("cAIC", fit("BROOD", "LOCATION").caic().caic, "1842.205", early)
    row("cAIC", fit("INDEX", "LOCATION").caic().caic, "1594.424")


def backward_searches(folder: Path) -> None:
    """Section 5, the searches that introduce the procedure, and figure 2."""
    heading("Section 5: backward searches")
    start = mc.fit_lmer("Reaction ~ Days + (Days | Subject)", mc.load_dataset("sleepstudy"))
    search(mc.step_caic(start), "Reaction ~ Days + (1 | Subject) + (0 + Days | Subject)")

    additive = mc.fit_lmer(
        'y ~ x1 + s(x3, bs = "ps") + (1 | fac)', mc.load_dataset("guWahbaGrouped")
    )
    save(mc.plot_smooth(additive), folder / "smooth.png")
    search(mc.step_caic(additive), "not printed")
    remark(
        "The smooth has zero variance, so it is a line. That stops the paper's search, which is "
        "started again from y ~ x1 + x3 + (1 | fac). Ours makes that change itself. Both drop "
        "x3 and try the model without random effects, which ours finds to be the best."
    )


def paste_strength() -> None:
    """Section 5, the searches of the random effects."""
    heading("Section 5: searches on Pastes")
    data, best = mc.load_dataset("Pastes"), "strength ~ (1 | sample)"
    backward = mc.step_caic(mc.fit_lmer("strength ~ 1 + (1 | sample) + (1 | batch)", data))
    search(backward, best)

    tried = backward.history.set_index("formula")
    table(tried.index[0])
    row("cAIC", tried.caic.iloc[0], "178.2809")
    for formula, loglik, df, caic in [
        ("strength ~ (1 | batch)", "-141.49709", "9.157892", "301.3100"),
        (best, "-58.95458", "30.144477", "178.1981"),
    ]:
        table(formula)
        row("conditional log-likelihood", tried.loglik[formula], loglik)
        row("df", tried.df[formula], df)
        row("cAIC", tried.caic[formula], caic)
    table("strength ~ 1")
    row("log-likelihood", tried.loglik["strength ~ 1"], "-155.1363", "ours has the ML variance")
    row("df", tried.df["strength ~ 1"], "2")
    row(
        "cAIC", tried.caic["strength ~ 1"], "312.2727", "also, the paper's adds 2 for df = 2, not 4"
    )

    start = mc.fit_lmer("strength ~ 1", data)
    search(mc.step_caic(start, direction="forward", group_candidates=["batch", "sample"]), best)


def additive_models() -> None:
    """Section 5, the searches among smooths."""
    heading("Section 5: searches among additive models")
    data, candidates = mc.load_dataset("guWahbaGrouped"), ["x1", "x3"]

    start = mc.fit_lmer('y ~ s(x0) + x1 + s(x2, bs = "ps") + (1 | fac)', data)
    result = mc.step_caic(start, direction="both", fixed_candidates=candidates)
    search(result, 'y ~ s(x0) + s(x2, bs = "ps") + s(x1) + (1 | fac)')
    remark("The paper's search makes the same first move, and then a zero variance stops it.")

    kept = 's(x0, bs = "ps") + x2 + (1 | fac)'
    start = mc.fit_lmer(f"y ~ {kept}", data)
    result = mc.step_caic(
        start, direction="both", fixed_candidates=candidates, bs_type="cs", keep=kept
    )
    search(result, 'y ~ s(x0, bs = "ps") + x1 + x2 + (1 | fac)')


def heading(title: str) -> None:
    """Start a part of the paper."""
    print(f"\n{title}\n{'=' * len(title)}")


def table(formula: str) -> None:
    """Start the numbers of a model."""
    print(f"\n{formula}\n{'':<38}{'ours':>12}{'paper':>13}")


def row(name: str, ours: float, paper: str, why: str = "") -> None:
    """Print our number to as many decimals as the paper's, and why they differ if they do."""
    shown = f"{ours:.{len(paper.partition('.')[2])}f}"
    reason = "" if shown == paper else why or "the optimisers' tolerance"
    print(f"  {name:<36}{shown:>12}{paper:>13}  {reason}".rstrip())


def estimates(model: mc.MixedModel, fixed: list[str], deviations: list[str]) -> None:
    """Print the fixed effects, and the standard deviations and correlations."""
    for (name, value), paper in zip(model.fixef.items(), fixed, strict=True):
        row(str(name), value, paper)
    for part, paper in zip(model.varcorr.fillna("").to_dict("records"), deviations, strict=True):
        name = (
            f"correlation in {part['group']}"
            if part["var2"]
            else f"SD of {part['group']} {part['var1']}"
        )
        row(name, part["sdcor"], paper)


def conditional_aic(
    result: mc.ConditionalAIC, loglik: str, df: str, caic: str, why: str = ""
) -> None:
    """Print the parts of a cAIC. `why` explains a difference in the correction."""
    row("conditional log-likelihood", result.loglik, loglik)
    row("df", result.df, df, why)
    row("cAIC", result.caic, caic, why)


def search(result: mc.StepResult, paper: str) -> None:
    """Print every candidate, with a star for those chosen, and where the search ended."""
    history = result.history
    print(f"\nSearch from {history.formula[0]}")
    for tried in history.itertuples():
        print(f"  {tried.step} {'*' if tried.chosen else ' '} {tried.caic:>9.3f}  {tried.move}")
    print(f"  ours:  {result.model.formula}\n  paper: {paper}")


def remark(text: str) -> None:
    """Explain a difference that is not in one number."""
    print(textwrap.fill(text, 96, initial_indent="  ", subsequent_indent="  "))


def save(figure: Figure, path: Path) -> None:
    """Write a figure, and say where it is."""
    figure.savefig(path, dpi=150)
    plt.close(figure)
    print(f"\nFigure saved as {path}")


def main() -> None:
    """Go through the paper in its order."""
    parser = argparse.ArgumentParser(description="Reproduce the analyses of the cAIC4 paper.")
    parser.add_argument("folder", type=Path, help="where to save the two figures")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    reaction_times(folder)
    tick_counts()
    backward_searches(folder)
    paste_strength()
    additive_models()
    print("\nThe appendix's example of a boundary fit uses data that the paper does not give.")


if __name__ == "__main__":
    main()
