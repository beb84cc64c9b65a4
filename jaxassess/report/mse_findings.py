"""What a study found, in a few sentences."""

from collections.abc import Callable

import numpy as np

from jaxassess.errors import listed
from jaxassess.io.results import Record
from jaxassess.report.choosing import rows
from jaxassess.report.kobe_matrix import event_words
from jaxassess.report.numbers import rounded
from jaxassess.report.projection_figures import ICES_RISK
from jaxassess.report.statistic_words import POOLED, is_chance, statistic_label


def leading_model(study: Record) -> str:
    """The operating model whose results stand for the study's."""
    models = study.array("operating_model")
    return POOLED if models.size > 1 else str(models[0])


def leading_risk(study: Record) -> str:
    has_blim = "risk_highest" in study.tables["statistics"]["statistic"] and is_chance(study, "risk_highest")
    return "risk_highest" if has_blim else "p_below_limit"


def findings(study: Record) -> list[str]:
    summary, names, models = study.summary, study.array("procedure"), study.array("operating_model")
    is_random, risk, lead = not summary["deterministic"], leading_risk(study), leading_model(study)

    def of(statistic: str, column: str, model: str | list[str] = lead) -> np.ndarray:
        return rows(study, "statistics", statistic=statistic, operating_model=model)[column]

    def span(values: np.ndarray, words: Callable[[float], str]) -> str:
        ends = [(words(values[at]), names[at]) for at in (values.argmin(), values.argmax())]
        if ends[0][0] == ends[1][0]:
            return f"is {ends[0][0]} under {'every procedure' if names.size > 1 else names[0]}"
        return "runs from " + " to ".join(f"{value} under {name}" for value, name in ends)

    def median(statistic: str) -> str:
        noun, _, unit = statistic_label(study, statistic).removesuffix(")").partition(" (")
        values = span(of(statistic, "median"), lambda value: f"{rounded(value)} {unit}".strip())
        return f"The median of {noun[0].lower()}{noun[1:]} {values}." if is_random else f"{noun} {values}."

    sentences = [median("ssb_final"), median("catch_mean")]
    by_model = of(risk, "mean", models.tolist()).reshape(models.size, -1)
    if is_random:
        label = statistic_label(study, risk)
        sentence = f"The {label[0].lower()}{label[1:]} {span(of(risk, 'mean'), _percent)}."
        if models.size > 1 and by_model.max() > of(risk, "mean").max():
            model, name = np.unravel_index(by_model.argmax(), by_model.shape)
            sentence += (
                f" In {models[model]} alone it reaches {_percent(by_model.max())}, under {names[name]}."
            )
        sentences.append(sentence)
    elif is_chance(study, risk) and (fallen := names[by_model.any(axis=0)]).size:
        limit = "Blim" if risk == "risk_highest" else f"{100 * summary['limit']:.4g}% of unfished"
        sentences.append(f"Spawning biomass falls below {limit} under {listed(fallen)}.")
    if is_random and risk == "risk_highest":
        sentences.append(_precaution(names, of(risk, "mean"), of("catch_mean", "median")))
    if is_chance(study, "p_shortfall") and (short := names[of("p_shortfall", "mean") > ICES_RISK]).size:
        often = " in over 5% of simulations" * is_random
        sentences.append(f"Under {listed(short)}, some year's catch cannot be taken{often}.")
    if is_random and "kobe_matrix" in study.tables:
        year = summary["judged_years"][1]
        last = rows(study, "kobe_matrix", operating_model=lead, year=year)
        if np.isfinite(last["p_both"]).any():
            event = event_words(last, "p_both")
            sentences.append(f"In {year}, the chance that {event} {span(last['p_both'], _percent)}.")
    runs = f"{summary['simulations']:,} simulations" if is_random else "one run without error"
    pooled = f" in each of {models.size} operating models, pooled by their weights" * (models.size > 1)
    return [*sentences, "This is from {}{}, over {}-{}.".format(runs, pooled, *summary["judged_years"])]


def _precaution(names: np.ndarray, risks: np.ndarray, catches: np.ndarray) -> str:
    if not (safe := risks <= ICES_RISK + 1e-12).any():
        return "No procedure keeps that within ICES's limit of 5%."
    best = f" Of them, {names[safe][catches[safe].argmax()]} has the highest median catch." * (
        int(safe.sum()) > 1
    )
    return f"It is within ICES's limit of 5% under {listed(names[safe])}.{best}"


def _percent(chance: float) -> str:
    """A chance that is slight, or all but sure, is not shown as 0% or 100%."""
    return "over 99.9%" if 0.999 < chance < 1 - 1e-12 else f"{100 * chance:.3g}%"
