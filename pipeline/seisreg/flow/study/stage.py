"""The study of a survey, step by step: on a job's workers, or in this process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from seisreg.conditioning.pilot import pilot_for
from seisreg.conditioning.screening import screen
from seisreg.flow.study.bench import Bench
from seisreg.flow.study.decide import decide
from seisreg.flow.study.reciprocity import settle_reciprocity
from seisreg.flow.study.sites import Site, choose_sites
from seisreg.flow.study.statics import STEPS, Each, fixed_ends, solve_survey, unresolved
from seisreg.flow.study.troubles import has_roll, screening_gain, station_troubles, trace_troubles
from seisreg.flow.windows.plan import Plan
from seisreg.flow.windows.recipe import Recipe
from seisreg.job.controls import Condition
from seisreg.methods.protocol import Method, Window
from seisreg.signal.mute import taper_length

SCREENS = {"edit", "weights"}


@dataclass(frozen=True)
class _Question:
    plan: Plan
    sites: list[Site]
    condition: Condition  # the job's

    @property
    def in_place(self) -> bool:
        return self.plan.result.record.target_kind == "input"


def serially(stage: str, function: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]) -> list[Any]:
    return [function(shared, item) for item in items]


def study(each: Each, plan: Plan, condition: Condition) -> Plan:
    """The plan with its recipe and corrections, and the windows that go with them."""
    sites = choose_sites(plan)
    if not sites:
        return plan
    preview, plan = plan.preview, replace(plan, preview=None)
    (recipe,) = each("study", _first_look, _Question(plan, sites, condition), ["the first trials"])
    if recipe.condition.demanded & set(STEPS):
        plan = _with_corrections(each, replace(plan, recipe=recipe), sites[0], condition)
        (recipe,) = each("study", _second_look, _Question(plan, sites, condition), ["the trials after conditioning"])
    return replace(plan, preview=preview).following(recipe)


def _first_look(question: _Question, _: str) -> Recipe:
    """The steps to try, if statics or gains are among them; or else the whole recipe."""
    plan, condition = question.plan, question.condition
    windows = [site.read(plan) for site in question.sites]
    taper = taper_length(windows[0].traces, windows[0].axis.interval)
    windows = [replace(window, taper=taper) for window in windows]
    recipe = plan.recipe.but(mute_taper=taper)
    bench = Bench.of(plan.method, windows)
    if bench.trials and plan.method.reciprocity is None and plan.method.uses_reciprocity:
        bench, note = settle_reciprocity(bench)  # first, or statics would be found that only mend its failure
        recipe = recipe.noting(note).but(method=plan.method.model_copy(update={"reciprocity": bench.given.reciprocity}))
    steps = condition.demanded
    if "ground_roll" in condition.open and has_roll(bench):
        steps |= {"ground_roll"}
    if "ground_roll" in steps:
        bench = _without_roll(recipe.method, windows, steps)
    steps |= station_troubles(bench, condition.open)
    if steps & set(STEPS):
        return recipe.using(steps).but(pilot=pilot_for(bench.windows[0], recipe.method.reciprocity))
    return _concluded(replace(question, plan=replace(plan, recipe=recipe)), bench, steps)


def _without_roll(method: Method, windows: list[Window], steps: set[str]) -> Bench:
    return Bench.of(method, [screen(window, None, steps)[0] for window in windows])


def _with_corrections(each: Each, plan: Plan, site: Site, condition: Condition) -> Plan:
    steps, ends = plan.recipe.condition.demanded, fixed_ends(site.recorded)
    if len(ends) < 2:
        moving = " and ".join(f"{end}s" for end in ("source", "receiver") if end not in ends)
        note = f"The {moving} are not fixed stations with many traces each, so they get no statics or gains."
        plan = replace(plan, recipe=plan.recipe.noting(note))
    if not ends:
        return replace(plan, recipe=plan.recipe.using(steps - set(STEPS)))
    return solve_survey(each, plan, ends, condition.demanded)


def _second_look(question: _Question, _: str) -> Recipe:
    """On traces with their corrections, in which noise and bad traces may show that the statics hid."""
    plan = question.plan
    steps = plan.recipe.condition.demanded
    return _concluded(question, _without_roll(plan.method, [site.read(plan) for site in question.sites], steps), steps)


def _concluded(question: _Question, bench: Bench, steps: set[str]) -> Recipe:
    """The whole recipe: these steps, and edits and weights where they are demanded or prove themselves."""
    plan, condition, recipe = question.plan, question.condition, question.plan.recipe
    steps = steps | trace_troubles(bench, SCREENS & condition.open)
    if "ground_roll" in steps:  # what its model misses is noise on the near traces
        steps |= {"weights"} & condition.open
    if steps and not recipe.pilot:
        recipe = recipe.but(pilot=pilot_for(bench.windows[0], recipe.method.reciprocity))
    if steps & SCREENS:
        screened = Bench.of(plan.method, [screen(window, recipe.pilot, steps & SCREENS)[0] for window in bench.windows])
        if steps & SCREENS & condition.demanded or screening_gain(screened, bench) > 0:
            bench = screened
        else:
            steps -= SCREENS
    recipe = recipe.using(steps)
    unseen = unresolved(plan, question.sites[0].recorded) if plan.corrections else 0.0
    return decide(recipe.noting(*_notes(plan, steps)), bench, question.in_place, unseen)


def _notes(plan: Plan, steps: set[str]) -> list[str]:
    said = {
        "edit": "bad traces left out",
        "weights": "noisy traces weighted down",
        "ground_roll": "ground roll removed",
    }
    if plan.corrections:
        delay, level = plan.corrections.sizes
        said = {
            "statics": f"statics of {1000 * delay:.1f} ms RMS a station",
            "gains": f"gains of {level:.1f} dB",
        } | said
    done = [text for step, text in said.items() if step in steps]
    return [f"Conditioning: {', '.join(done)}."] if done else []
