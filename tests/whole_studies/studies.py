"""Whole studies: a kind of model, a design, a record, and any data, draws or fit. A new feature gets a line here."""

import copy
from dataclasses import dataclass, field
from pathlib import Path

import tomli_w
from hypothesis import strategies as st

import hpcepi
from tests.support import write
from tests.whole_studies.models import Model, models
from tests.whole_studies.observations import LAST_ROW, Observations, observations
from tests.whole_studies.python_models import SMALL_CLASS, SMALL_FUNCTION
from tests.whole_studies.spellings import WAYS, spell

TOML_KINDS = ("in the study", "in a file")
ANY_KIND = (*TOML_KINDS, *TOML_KINDS, "function", "class")
LISTED_DESIGNS = ("sweep", "cases", "points")
ANY_DESIGN = ("one point", *LISTED_DESIGNS, "lhs", "sobol")
ANY_USE = ("runs", "runs", "likelihoods", "draws", "scenarios", "posterior", "maximum", "search")

_OF_SMALL_MODELS = Model({}, {}, {"last_day": 7}, {"k0": (0.3, 0.6), "k1": (0.2, 0.4, 0.6), "last_day": (4, 7, 9)})


@dataclass
class Study:
    kind: str
    model: Model
    way: str = "parameter"
    keys: dict = field(default_factory=dict)  # those that go into the study as they are
    design: str = "one point"
    varied: dict = field(default_factory=dict)  # the values of each name
    seen: Observations | None = None
    particles: int | None = None
    searched: list = field(default_factory=list)
    places: tuple = ()  # each has its own data files

    def write(self):
        """Write the files that it names, and return the study."""
        study = self._write_model() | copy.deepcopy(self.keys)
        design = self._write_design()
        study |= design | {"sweep": study.get("sweep", {}) | design.get("sweep", {})}
        if self.seen:
            study |= self.seen.as_keys(self.particles, places=self.places)
            study["sweep"] |= {"place": list(self.places)} if self.places else {}
        if "draws" in study:
            write(study["draws"], "k0\n0.3\n0.55\n0.4\n")
        if "continue_from" in study.get("fit", {}) and not Path("earlier").exists():
            earlier = copy.deepcopy(study) | {"seed": 99, "replicates": 1}
            del earlier["fit"]["continue_from"]
            hpcepi.run(earlier, "earlier", workers=1, quiet=True)
        return study

    def _write_model(self):
        if self.kind == "function":
            write("small.py", SMALL_FUNCTION)
            return {"model": "small.py:simulate", "daily_counts": ["onset"], "parameters": dict(self.model.parameters)}
        if self.kind == "class":
            write("small.py", SMALL_CLASS)
            return {"model": "small.py:Small", "parameters": dict(self.model.parameters)}
        study = spell(self.model.with_parameters("k0", *self.varied, *self.searched), self.way)
        if self.kind == "in a file":
            write("model.toml", tomli_w.dumps({key: study.pop(key) for key in ("model", "parameters")}))
            study["model"] = "model.toml"
        return study

    def _write_design(self):
        rows = [dict(zip(self.varied, row, strict=True)) for row in zip(*self.varied.values(), strict=False)]
        match self.design:
            case "sweep":
                return {"sweep": {name: list(values) for name, values in self.varied.items()}}
            case "cases":
                return {"cases": [{"name": f"case {sorted(row.values())}", **row} for row in rows]}
            case "points":
                lines = [self.varied, *(map(str, row.values()) for row in rows)]
                return {"points": str(write("points.csv", "\n".join(map(",".join, lines))))}
            case "lhs" | "sobol":
                ranges = {name: [min(values), max(values)] for name, values in self.varied.items()}
                return {"sample": {"method": self.design, "points": 2, "ranges": ranges}}
        return {}


class _Builder:
    def __init__(self, draw, kind, use):
        self.draw = draw
        self.use = use
        self.is_toml = kind in TOML_KINDS
        model = draw(models()) if self.is_toml else copy.deepcopy(_OF_SMALL_MODELS)
        self.blocks = None if use in ("runs", "draws") else self.pick(None, *model.table.get("strata", ()))
        if self.blocks:
            model.suit_blocks(self.blocks, is_coupled=self.pick(False, True))
        ways = [way for way in WAYS if (way, use) != ("swept", "scenarios")]  # the past would have no values
        self.study = Study(kind, model, self.pick(*ways))
        self.strata = list(self.study.model.table.get("strata", ()))
        self.keys = self.study.keys
        self.keys |= {"replicates": self.pick(5, 20, 37), "common_random_numbers": self.pick(False, True)}

    def pick(self, *choices):
        return self.draw(st.sampled_from(choices))

    def add_design(self, design):
        names = [name for name in self.study.model.choices if name != "k0"]
        if design in ("lhs", "sobol"):  # the others must be whole
            names = [name for name in names if name.startswith("k")]
        if self.use == "scenarios":
            names = [name for name in names if name not in ("stages", "latency")]  # which cannot change in mid-run
        self.study.design = design
        if design != "one point":
            most = 1 if self.use in ("posterior", "maximum") else 2
            varied = self.draw(st.lists(st.sampled_from(names), min_size=1, max_size=most, unique=True))
            self.study.varied = {name: self.study.model.choices[name][: 2 * most] for name in varied}

    def add_record(self):
        record = self.pick({}, {"days": [0, 3]}) | self.pick({}, {"trajectories": 3}, {"trajectories": 100})
        if self.is_toml and record:
            record |= self.pick({}, {"series": ["I", "onset"]}) | self.pick({}, *({"by": [one]} for one in self.strata))
        self.keys["record"] = record

    def add_use(self):
        if self.use == "runs" and self.pick(False, False, True):
            self.keys["precision"] = {"outcome": "peak", "half_width": 0.3, "max_replicates": 90}
        if self.use in ("draws", "scenarios"):
            self.keys["draws"] = "draws.csv"
        if self.use not in ("runs", "draws"):
            self.study.seen = self.draw(observations(self.strata, self.blocks))
            self.study.places = self.pick((), (), ("01", "1"))
            if all(source.distribution.startswith("log_density") for source in self.study.seen.sources):
                self.keys.pop("forecast", None)  # nothing could be simulated
            self.study.particles = self.pick(5, 20, None) if self.is_toml and self.use == "likelihoods" else 5
        if self.use in ("posterior", "maximum"):
            self.add_fit()

    def add_search(self):
        """Its range takes the place of that parameter's values in the design."""
        name = next(name for name in self.study.model.choices if name.startswith("k") and name != "k0")
        if self.study.varied.keys() == {name} or self.study.design in ("lhs", "sobol", "points"):
            self.study.design, self.study.varied = "one point", {}
        self.study.varied = {other: own[:2] for other, own in self.study.varied.items() if other != name}
        self.study.searched = [name]
        choices = self.study.model.choices[name]
        self.keys.pop("precision", None)
        self.keys["search"] = {"ranges": {name: [min(choices), max(choices)]}, "budget": 30} | self.pick(
            {"minimise": f"peak - {name}"},
            {"maximise": name, "subject_to": "mean(peak > 5) < 0.6"},
            {"minimise": "peak", "maximise": name},
            {"boundary": f"peak - 1000 * ({name} - {sum(choices) / len(choices)}) == 0"},
        )

    def add_forecast(self):
        """Before the design, which must then leave the last day alone."""
        model = self.study.model
        model.choices.pop("last_day", None)
        if "last_day" in model.parameters:
            model.parameters["last_day"] = 9
        else:
            model.table["days"] = 9
        self.keys["forecast"] = {"as_of": self.pick([LAST_ROW], [LAST_ROW, LAST_ROW + 1]), "ahead": 1}

    def add_fit(self):
        priors = {}
        prior = self.pick("uniform(0.1, 0.7)", "log_uniform(0.1, 0.7)", "normal(0.4, 0.1, min = 0, max = 0.7)")
        if self.use == "posterior" and self.pick(False, False, True):
            priors["typical"] = "uniform(0.3, 0.5)"
            prior = "normal(typical, 0.1, min = 0, max = 0.7)"
        indices = self.pick({}, *({"over": stratum} for stratum in self.strata))
        if self.is_toml:
            indices |= self.pick({}, {}, {"every": 2}, {"every": 3, "walk": 0.3})
        priors["k0"] = {"prior": prior, **indices} if indices else prior
        self.keys["fit"] = {"method": self.use, "effort": 0.1, "priors": priors}
        if self.use == "maximum" and not indices and self.pick(False, False, True):
            self.keys["fit"]["profile"] = ["k0"]
        if self.use == "posterior" and self.study.design == "one point" and self.pick(False, True):
            self.keys["fit"]["continue_from"] = "earlier"
        elif self.use == "posterior" and not indices and self.can_simulate_data() and self.pick(False, True):
            self.keys["fit"]["budget"] = 24
        has_place_for_target = "budget" in self.keys["fit"] or (self.use == "posterior" and not self.blocks)
        if has_place_for_target and not self.strata and self.pick(False, False, True):
            self.keys["fit"]["targets"] = {"peak": {"value": 10, "sd": 30}}

    def can_simulate_data(self):
        return not any(source.distribution.startswith("log_density") for source in self.study.seen.sources)


@st.composite
def studies(draw, kinds=ANY_KIND, designs=ANY_DESIGN, uses=ANY_USE):
    use = draw(st.sampled_from(uses))
    is_search = use == "search"
    if is_search:
        use = draw(st.sampled_from(["runs", "draws", "likelihoods", "scenarios"]))
    # Scenarios need a model in TOML, and a function's maximum takes most of a minute.
    unfit = {"scenarios": ("function", "class"), "maximum": ("function",)}.get(use, ())
    builder = _Builder(draw, draw(st.sampled_from([kind for kind in kinds if kind not in unfit])), use)
    if use not in ("runs", "draws") and not is_search and draw(st.sampled_from([False, False, True])):
        builder.add_forecast()
    builder.add_design(draw(st.sampled_from(designs)))
    builder.add_record()
    builder.add_use()
    if is_search:
        builder.add_search()
    return builder.study
