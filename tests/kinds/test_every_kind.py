"""What must hold between a fit and its uses, for every kind of model and every option."""

from dataclasses import replace
from typing import get_args

import jax
import numpy as np
import pytest
from kinds.every_option import CASES, MULTIPLIER
from numpy.testing import assert_allclose
from plain_eqsim import SHORT, check_against_the_loop, write_eqsim
from pydantic import BaseModel
from simulated_stock import write
from studies import write_study

import jaxassess as ja
from jaxassess.io.results import Record
from jaxassess.io.schema import Setting, TableFile, Units
from jaxassess.kinds.outline import Outline
from jaxassess.kinds.registry import KINDS, model_class
from jaxassess.management.projection import project
from jaxassess.management.reference_points import Request, reference_values
from jaxassess.management.running import computed
from jaxassess.population.dynamics import Target
from jaxassess.population.stock import Averaging
from jaxassess.report import fit_page
from jaxassess.report.drawing.sketch import finished

SLOW = ("random deviations", "random walk", "discards and penalties")
# Words for people, other ways to name a table, and a user's own code, which have tests of their own.
NO_EFFECT_ON_THE_STOCK = {"kind", "title", "note", "label", "data", "index_at_length", "parameters"}
NO_EFFECT_ON_THE_STOCK |= {"reference_points", "source"}


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.validate] * (name in SLOW)) for name in CASES],
)
def case(request, tmp_path_factory):
    """The model file, and its fit as read back from its folder."""
    folder = tmp_path_factory.mktemp("case")
    fit = ja.fit(path := write(folder, CASES[request.param]))
    assert fit.converged, fit.warnings
    return path, ja.load_fit(fit.save(folder / "fit", report=False))


def options(section):
    """Every key below a section, each named by the class that declares it."""

    def inner(annotation):
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            yield from [] if issubclass(annotation, Setting | TableFile | Units) else options(annotation)
        for each in get_args(annotation):
            yield from inner(each)

    for name, field in section.model_fields.items():
        yield declared(section, name)
        yield from inner(field.annotation)


def declared(section, name):
    return [each.__name__ for each in section.__mro__ if name in vars(each).get("__annotations__", {})][
        -1
    ], name


def stated(value):
    if isinstance(value, BaseModel):
        for name in value.model_fields_set:
            yield declared(type(value), name)
            yield from stated(getattr(value, name))
    for each in value.values() if isinstance(value, dict) else value if isinstance(value, list) else []:
        yield from stated(each)


def test_the_cases_set_every_option_of_every_kind(tmp_path):
    specs = [ja.load_model(write(tmp_path, content)).spec for content in CASES.values()]
    assert {spec.kind for spec in specs} == set(KINDS)
    unset = {each for spec in specs for each in options(type(spec))} - set(stated(specs))
    assert {each for each in unset if each[1] not in NO_EFFECT_ON_THE_STOCK} == {
        ("Heading", "units"),
        ("GearSpec", "length_compositions"),
    }


def _own_years(stock, multiplier):
    years = stock.replayed()
    if stock.has_curve:
        # Recruits come from the curve and the recorded deviations, once the fit has their parents.
        from_curve = stock.past().years(stock.dynamics).recruit_scale * multiplier
        scale = jax.numpy.where(
            np.arange(16) < max(stock.structure.recruitment_lag, 1), years.recruit_scale, from_curve
        )
        years = years._replace(recruit_scale=scale)
    end, run = project(stock.dynamics, stock.state(0), years, Target(catch=stock.history.landings))
    f = stock.dynamics.equation.instantaneous(run.fishing.pressure)
    history = stock.history._replace(numbers=run.numbers[:, :, None], f=f)
    return run.numbers, f, run.ssb, end.survivors, replace(stock, history=history).indices()


def test_projecting_its_own_years_returns_its_numbers_and_indices(case):
    fit = case[1]
    history, outlook, kind = fit.stock.history, fit.stock.outlook, fit.summary["kind"]
    bias = outlook.bias_correction * history.has_recruitment_deviation * outlook.recruitment_sigma**2 / 2
    *found, by_age = computed(_own_years, fit.stock, np.exp(history.recruitment_deviation - bias))
    for name, values in zip(("numbers", "f", "spawning_biomass", "survivors"), found, strict=True):
        assert_allclose(values, fit.array(name), rtol=1e-8, err_msg=name)
    assert_allclose(found[2], fit.timeseries.query("quantity == 'ssb'").estimate, rtol=1e-8)
    if fit.is_estimated:
        predicted = (by_age[:, fit.array("index_survey")] * fit.array("index_ages")).sum(axis=2)
        seen = np.isfinite(fit.array("index_observed"))
        assert_allclose(predicted[seen], fit.array("index_predicted")[seen], rtol=1e-8)
        # Every index is on the scale of its data, even one that has no weight.
        assert np.abs(np.nanmean(np.log(fit.array("index_observed") / predicted), axis=0)).max() < 0.5
    # Only a state-space model's numbers depart from their mortality, and XSA's plus group.
    departs = ~np.isclose(history.survival_error, 1, rtol=1e-8).all(axis=0)
    assert departs.tolist() == [kind == "state-space"] * 4 + [kind in ("state-space", "xsa")]
    assert ((outlook.survival_sd > 0) == (kind == "state-space")).all()


def _settled(stock, request):
    last, effort = request.current[None], stock.history.effort[-1] * stock.fleets.selectivity[-1].max(axis=1)
    regime = np.eye(len(stock.structure.regime_starts))[[-1] * 600]
    years = stock.future(Averaging(last, last, last, last, regime)).years(stock.dynamics)
    run = project(stock.dynamics, stock.state(16), years, Target(0.5 * effort[None]))[1]
    catch = run.fishing.effort[-1] @ years.yields[0] @ run.fishing.exposed[-1]
    return catch, run.ssb[-1], reference_values(stock, request)


def test_a_long_projection_reaches_the_computed_equilibrium(case):
    stock = case[1].stock
    request = Request(
        np.eye(16)[-1], None if stock.has_curve else np.full(16, 1 / 16), np.ones(1) / 2, np.ones(1) / 2
    )
    catch, ssb, values = computed(_settled, stock, request)
    assert ssb > 100
    assert_allclose([catch, ssb], [values["curve"][name][0] for name in ("yield", "ssb")], rtol=1e-9)
    # The search for reference points ends at the model's own limit on F.
    most = stock.dynamics.equation.instantaneous(
        values["search"]["most"] * stock.history.effort[-1] @ stock.fleets.selectivity[-1]
    )
    assert most.max() == pytest.approx(getattr(case[1].model.spec, "max_f", 3.0))


def test_a_study_takes_up_where_the_fit_ends(case):
    """With no catch, its first year follows from the survivors by plain arithmetic."""
    path, fit = case
    data, surveys = fit.dataset, fit.array("survey").tolist()
    model = {"recruitment": {} if fit.stock.has_curve else {"curve": "mean"}}
    measures = ["recruits", "ssb", *(f"index_{name}" for name in surveys)]
    content = {
        "years": 1,
        "deterministic": True,
        "indices": surveys,
        "statistics": {"s": {"measure": measures}},
    }
    study = write_study(
        path.parent,
        operating_models={"OM": model},
        procedures={"p": {"rule": "constant", "catch": 0}},
        **content,
    )
    found = ja.mse(study, fits={"OM": fit}).statistics.set_index("statistic")["mean"]
    numbers, last = np.append(found["s.recruits"], data.survivors), data.isel(year=-1)
    spawners = (
        numbers
        * np.exp(-last.natural_mortality * last.m_before_spawning)
        * last.maturity
        * last.spawning_weight
    )
    assert found["s.ssb"] == pytest.approx(float(spawners.sum()), rel=1e-12)
    for name in surveys:
        own = last.sel(survey=name)
        times = np.linspace(float(own.survey_start), float(own.survey_end), 2001)
        alive = np.exp(-np.outer(times[1:] + times[:-1], last.natural_mortality) / 2).mean(axis=0)
        seen = (
            spawners
            if own.survey_units == "spawning_biomass"
            else numbers**own.survey_power * alive * own.survey_weight
        )
        members = data.where(data.index_survey == surveys.index(name), drop=True)
        scale = (
            np.exp(np.log(members.index_observed.sum("index") / members.index_predicted.sum("index")).mean())
            if members.index.size > 1
            else 1
        )
        assert found[f"s.index_{name}"] == pytest.approx(
            float(scale * (seen * own.base_catchability).sum()), rel=1e-7
        )


def test_check_sees_of_a_model_what_a_study_sees_of_its_fit(case):
    path, fit = case
    np.testing.assert_equal(Outline.of(ja.load_model(path))._asdict(), Outline.of(fit, False)._asdict())


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_section_of_its_report_is_drawn_and_the_likelihood_adds_up(case):
    # A bare record, so that its reference points are not computed for the findings.
    fit = Record(case[1].summary, case[1].tables, case[1].arrays)
    sections = list(fit_page.sections(fit, None, model_class(fit.summary["kind"]).sections))
    assert all(each.caption and finished(each.figure).panels for each in sections if each.figure)
    assert not any("_" in each.title for each in sections) and "nan" not in " ".join(fit_page.findings(fit))
    for table in (each.table for each in sections if "Of which" in each.table):
        starts = np.flatnonzero(table["Component"])
        for whole, *parts in np.split(np.array(table["Value"]), starts[1:]):
            assert not parts or sum(parts) == pytest.approx(whole)


def test_a_peel_equals_a_fresh_fit(case):
    path, fit = case
    if not fit.is_estimated:
        with pytest.raises(ja.InputError, match="cannot be used for diagnostics"):
            ja.diagnose(fit)
        return
    result = ja.diagnose(fit, only="retro,hindcast", peels=2)
    content = fit.model.document.content
    cut = {"years": [2001, 2014]}
    for key, table in (("catch_multiplier", content), ("catch.multiplier", content.get("catch", {}))):
        cut |= {key: MULTIPLIER[:14]} if key.rpartition(".")[2] in table else {}
    if "catch_multiplier" in content.get("fleets", {}).get("trawl", {}):
        cut["fleets.trawl.catch_multiplier"] = MULTIPLIER[:14]
    if "f_ratio" in content:
        cut["f_ratio"] = {"values": [1.0, 1.1], "changes": [2008]}
    keys, columns = ["quantity", "year"], ["estimate", "se"]
    peel = result.table("retro").query("peel == 2").set_index(keys)[columns]
    fresh = ja.fit(path, set=cut).timeseries.set_index(keys).loc[peel.index, columns]
    assert_allclose(peel["estimate"], fresh["estimate"], rtol=1e-6)
    # With random effects, the Hessian is from differences of exact gradients.
    assert_allclose(peel["se"], fresh["se"], rtol=1e-4 if "n_random_effects" in fit.summary else 1e-6)
    hindcast = result.table("hindcast")
    assert set(hindcast["index"]) == set(fit.array("index")) and (hindcast["status"] == "converged").all()
    assert np.abs(np.log(hindcast["predicted"] / hindcast["observed"])).median() < 0.3


@pytest.mark.validate
def test_leaving_out_a_survey_equals_a_fresh_fit(case):
    path, fit = case
    if not fit.is_estimated:
        return
    result = ja.diagnose(fit, only="leave_one_out")
    if fit.array("survey").size == 1:
        assert result.summary["diagnostics"]["leave_one_out"]["status"] == "not applicable"
        return
    table, name = result.table("leave_one_out"), "survey"
    if fit.summary["kind"] == "vpa":
        # Nothing else sees the youngest age in the last year.
        (failure,), name = result.summary["diagnostics"]["leave_one_out"]["failures"], "bio"
        assert "Without survey: The Hessian is singular" in failure and "failed refits" in result._page()
    own, fresh = table[table["survey"] == name], ja.fit(path, set={f"indices.{name}.use": False})
    assert fresh.converged and (own["status"] == "converged").all()
    assert_allclose(own["estimate"], fresh.timeseries["estimate"], rtol=1e-5)
    assert_allclose(
        own["se"],
        fresh.timeseries["se"],
        rtol=1e-3 if "n_random_effects" in fit.summary else 1e-5,
        atol=1e-12,
    )


def test_an_exported_fit_is_a_start_that_gives_the_same_results(case, tmp_path):
    path, fit = case
    if "working_estimate" not in fit.arrays:
        with pytest.raises(ja.InputError, match="likelihood"):
            ja.export("admb", fit, tmp_path / "out")
        return
    ja.export("admb", fit, tmp_path / "out")
    again = ja.fit(path, start=tmp_path / "out/model.par", evaluate=True)
    assert again.components == pytest.approx(fit.components, abs=1e-6)
    assert not [text for text in again.warnings if "model.par" in text]
    assert_allclose(again.timeseries["estimate"], fit.timeseries["estimate"], rtol=1e-6)
    if fit.has_objective:
        theirs = ja.admb.read_fit(tmp_path / "out").quantities
        assert theirs.loc["ssb_final", "se"] == pytest.approx(fit.quantities.loc["ssb_final", "se"], rel=1e-4)


def test_a_fit_that_goes_to_flr_and_comes_back_is_the_same_stock(case, tmp_path):
    fit = case[1]
    ja.export("flr", fit, tmp_path / "flr")
    ja.import_model("stock", tmp_path / "flr", tmp_path / "stock")
    again = ja.fit(tmp_path / "stock/model.toml")
    for name in ("numbers", "f", "spawning_biomass"):
        assert_allclose(again.array(name), fit.array(name), rtol=1e-12, err_msg=name)
    assert again.summary["stock"]["fbar_ages"] == fit.summary["stock"]["fbar_ages"]
    if fit.summary["stock"]["catch_equation"] == "baranov":
        assert_allclose(again.array("landings")[:, 0], fit.array("landings").sum(axis=1), rtol=1e-8)
    if fit.summary["kind"] != "statistical":
        # These kinds have catches at age as data, and the FLStock holds those and not the model's.
        reported = np.isfinite(fit.array("catch"))
        assert_allclose(again.array("catch")[reported], fit.array("catch")[reported], rtol=1e-8)


def test_eqsim_equals_a_plain_loop_and_gives_ordered_points(case, tmp_path):
    fit = case[1]
    check_against_the_loop(tmp_path, fit)
    rules = {"use_model_points": False, "blim": "lowest"}
    result = ja.eqsim(write_eqsim(tmp_path, **SHORT, rules=rules), source=fit)
    points = result.summary["reference_points"]
    assert len(points) == 10, result.warnings
    assert points["blim"] < points["bpa"] <= points["msy_btrigger"]
    assert points["fmsy_lower"] < points["fmsy"] <= min(points["fmsy_upper"], points["fpa"])
    assert points["f05"] < points["fp05"] and points["fpa"] < points["flim"]
