"""Fit the sleepstudy and grouseticks models of the cAIC4 paper, and print their cAICs."""

import mixedcaic as mc


def reaction_times() -> None:
    """Ask whether people differ in how much the loss of sleep slows them."""
    sleepstudy = mc.load_dataset("sleepstudy")
    models = [
        mc.fit_lmer(f"Reaction ~ Days + {random}", sleepstudy)
        for random in ["(Days|Subject)", "(Days||Subject)", "(1|Subject)"]
    ]
    print(models[0], end="\n\n")
    print_heading("sleepstudy (Gaussian)")
    for model in models:
        result = model.caic()
        print_row(model.formula, result.loglik, result.df, result.caic)


def tick_counts() -> None:
    """Ask at which levels the number of ticks on grouse chicks varies."""
    grouseticks = mc.load_dataset("grouseticks")
    for column in ["YEAR", "HEIGHT"]:
        values = grouseticks[column].astype(float)
        grouseticks[column] = values - values.mean()

    print_heading("grouseticks (Poisson)")
    for random in [
        "(1|BROOD) + (1|INDEX) + (1|LOCATION)",
        "(1|BROOD) + (1|INDEX)",
        "(1|BROOD) + (1|LOCATION)",
        "(1|INDEX) + (1|LOCATION)",
    ]:
        model = mc.fit_glmer(f"TICKS ~ YEAR + HEIGHT + {random}", grouseticks, family="poisson")
        result = model.caic()
        print_row(model.formula, result.loglik, result.df, result.caic)
        if result.reduced_model is not None:
            print(f"  on the boundary, so reduced to {result.reduced_model.formula}")


def print_heading(title: str) -> None:
    """Start a table."""
    print(f"{title:<66}{'cond. log-lik':>14}{'df':>9}{'cAIC':>10}")


def print_row(formula: str, loglik: float, df: float, caic: float) -> None:
    """Add a model to the table."""
    print(f"{formula:<66}{loglik:>14.2f}{df:>9.2f}{caic:>10.2f}")


if __name__ == "__main__":
    reaction_times()
    print()
    tick_counts()
