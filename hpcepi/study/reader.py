"""From a study file, a built-in name or a dict to a checked Study.

Throughout this package, `top` is the top level of a study file, as a Section.
"""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from hpcepi.data.blocks import read_blocks, warn_of_blocks, with_blocks
from hpcepi.data.spec import Data
from hpcepi.data.table import DataTables
from hpcepi.design.factors import check_points, cross
from hpcepi.design.points import AS_OF, Points, stream_key
from hpcepi.design.points_file import PointsTable, warn_of_totals
from hpcepi.design.ranges import MOST_REPLICATES
from hpcepi.errors import InputError, located
from hpcepi.inference.draw_warnings import Scenarios, warn_of_draws, with_fitted_log_likelihood
from hpcepi.inference.draws import (
    DrawsSource,
    FitReader,
    naming_columns_of,
    open_draws,
    read_draws,
    read_later,
    refuse_later_data,
    with_past,
)
from hpcepi.inference.earlier import EarlierFits
from hpcepi.inference.priors.reading import PriorReader, check_at_points
from hpcepi.inference.priors.written import find_names
from hpcepi.inputs import values
from hpcepi.inputs.formats import read_table
from hpcepi.inputs.placement import STUDY_KEYS
from hpcepi.inputs.toml import Section
from hpcepi.methods.fitting.method import Fit, FitRequest, fit_method_named
from hpcepi.methods.fitting.table import has_targets, read_fit, read_method_name, read_priors, written_priors
from hpcepi.methods.interface import PointContext
from hpcepi.methods.precision import PrecisionLadder
from hpcepi.methods.search import table as search_table
from hpcepi.methods.search.spec import Search
from hpcepi.models.kinds import ModelKind, ModelRequest, NamedModel, PriorNames, kind_of, read_model
from hpcepi.models.layout import Layout
from hpcepi.models.loaded import OwnValues
from hpcepi.models.simulators.first_runs import FirstRuns, Probe
from hpcepi.study.choices import Choices
from hpcepi.study.columns import check_reserved_names, reserved_names, with_labels, with_more_outcomes
from hpcepi.study.design import (
    names_in_design,
    read_baseline,
    read_design,
    refuse_drawn_labels,
    refuse_partly_derived,
    with_horizon,
)
from hpcepi.study.keys import refuse_misplaced, refuse_misplaced_at_top, refuse_settings_as_parameters
from hpcepi.study.record import check_recorded_days, read_record
from hpcepi.study.reference import parse_reference
from hpcepi.study.rounds import RoundsReader, as_factor, refuse_reserved
from hpcepi.study.searches import shuffled
from hpcepi.study.spec import FORMAT, Study, own_values_of
from hpcepi.study.written import Overrides, StudyLike, Written, open_study

DEFAULT_REPLICATES = 1000
DEFAULT_SEED = 1
MOST_VALUES_A_POINT = 1_000_000_000  # gather holds one point in memory


class Counts(NamedTuple):
    replicates: int
    seed: int


def read_study(
    source: StudyLike | Written,
    overrides: Overrides,
    read_fit_draws: FitReader | None = None,
    first_runs: FirstRuns | None = None,
) -> Study:
    """Check a study and resolve it. Raises InputError, with the file and the key, for anything that is wrong.

    A user's Python model is imported, and a function is tried by `first_runs`. `read_fit_draws` opens the results that
    `draws` may name.
    """
    written = source if isinstance(source, Written) else open_study(source)
    with located(written.place):
        return _Reading(written, overrides, read_fit_draws, first_runs or FirstRuns()).build()


def read_counts(top: Section, overrides: Overrides, replicates: int, seed: int) -> Counts:
    """Take the replicates and the seed from `overrides`, or else from `top`, or else from the last two arguments."""
    replicates = top.whole("replicates", least=1, most=MOST_REPLICATES, default=replicates)
    if overrides.replicates is not None:
        with located("--replicates"):
            replicates = values.within(values.whole(overrides.replicates), least=1, most=MOST_REPLICATES)
    seed = top.whole("seed", least=0, most=None, default=seed)
    if overrides.seed is not None:
        with located("--seed"):
            seed = values.within(values.whole(overrides.seed), least=0, most=None)
    return Counts(replicates, seed)


def check_volume(study: Study) -> None:
    """Raise InputError if the study has more replicates than [precision] allows, or than a point has room for."""
    if study.most_replicates() < study.replicates:
        raise InputError(f"[precision] max_replicates: it is below replicates ({study.replicates:,}). Raise it.")
    volume = study.most_replicates() * study.values_with_observations()
    if volume > MOST_VALUES_A_POINT:
        raise InputError(
            f"replicates: a point would keep {volume:,} values, and the limit is {MOST_VALUES_A_POINT:,}. "
            "Use fewer replicates, or record fewer days."
        )


class _Reading:
    """One pass over a study. Each step builds on what the earlier ones have found."""

    def __init__(
        self, written: Written, overrides: Overrides, read_fit_draws: FitReader | None, first_runs: FirstRuns
    ) -> None:
        self.written = written
        self.overrides = overrides
        self.read_fit_draws = read_fit_draws
        self.first_runs = first_runs
        self.folder = written.folder
        refuse_misplaced_at_top(written.content)
        self.top = Section(written.content, known=STUDY_KEYS)
        refuse_misplaced(self.top)

    def build(self, last_day: int | None = None) -> Study:
        """A parameter over time has elements up to the `last_day` of any point. At first the model guesses that."""
        self._read_names()
        self._read_model(last_day)
        self._read_points()
        self._try_model()
        self._read_data()
        if timed := [one for one in self.named_model.indexed.values() if one.every]:
            needed = max(self.choices.last_day_at(point) or 0 for point in range(len(self.points)))
            if any(one.last_day != needed for one in timed):
                return self.build(needed)
        check_at_points(self.priors | self.later, self.points)
        self._read_rounds()
        self._read_fit()
        return self._check(self._assemble())

    @property
    def points(self) -> Points:
        return self.choices.points

    def _read_names(self) -> None:
        """Find what the rest of the study offers its model, and asks of it."""
        top = self.top
        self.points_text = _read_csv_text(top, "points", self.folder)
        self.source_of_draws = open_draws(top, self.folder, self.read_fit_draws)
        self.assigned = dict(self.overrides.parameters)
        assigned_dates = self.assigned.pop(AS_OF, None) if "forecast" in top else None
        self.in_design = names_in_design(top, self.points_text, self.assigned)
        self.given_names = {*self.in_design.surely, *top.section("parameters")}
        self.rounds_reader = None
        if "forecast" in top:
            self.rounds_reader = RoundsReader(top, self.folder, self.given_names, assigned_dates)
        self.of_forecast = [AS_OF] if self.rounds_reader else []
        self.tables = DataTables(top, self.folder, {*self.given_names, *self.of_forecast})

    def _read_model(self, last_day: int | None) -> None:
        tables = self.tables
        source = self.source_of_draws
        offered = {*self.in_design.possibly, *(source.names() if source else ()), *self.of_forecast}
        self.request = ModelRequest(
            top=self.top,
            folder=self.folder,
            offered=self.in_design._replace(possibly=offered),
            observe=tables.observe,
            file_columns=tables.file_columns,
            start=tables.start,
            priors=find_names(written_priors(self.top)),
            drawn_indexed=source.fit.indexed if source and source.fit else {},
            last_day=last_day,
            reserved=reserved_names(tables.observe),
            read_lender=_read_lender,
            labels=tables.names_in_braces & self.given_names,
            is_forecast=self.rounds_reader is not None,
            heed=self.first_runs.heed,
        )
        with naming_columns_of(source):
            self.named_model = read_model(self.request)
        tables.rename(self.named_model.renamed)

    def _read_points(self) -> None:
        top = self.top
        named_model = self.named_model
        kind = kind_of(named_model.source)
        _refuse_keys_of_other_kinds(top, kind)
        model = kind.load()
        kind.check_layout(model)
        refuse_settings_as_parameters(top, model.parameters)

        label_names = sorted({*self.request.labels, *named_model.labels}.difference(self.of_forecast))
        self.baseline = baseline = read_baseline(top, model, named_model, self.assigned, label_names)
        usual = fit_method_named(read_method_name(top)).usual_replicates if "fit" in top else DEFAULT_REPLICATES
        self.counts = read_counts(top, self.overrides, usual, DEFAULT_SEED)
        self.ranges = search_table.read_ranges(top, baseline) if "search" in top else {}
        factors, self.sample = read_design(top, self.points_text, baseline, self.counts.seed, self.folder)
        if self.ranges:
            factors.append(search_table.as_factor(self.ranges, baseline))
        start = kind.find_start(self.tables.start)
        self.dates = self.rounds_reader.read_dates(self.tables, start) if self.rounds_reader else None
        self.factors = [*factors, as_factor(self.dates)] if self.dates else factors
        self._read_priors_and_draws(kind)
        refuse_partly_derived(self.factors, named_model.replaced)

        choosing = [*label_names, *self.of_forecast]
        points = replace(cross(self.factors, baseline), choosing=choosing, start=start if self.dates else None)
        self.choices = Choices(points, baseline, named_model, kind, model)
        if not named_model.ends_with_forecast:  # otherwise its data must first say when each point ends
            check_points(self.points, baseline, self.choices.model_at)
        self.common_random_numbers = top.get("common_random_numbers", values.flag, default=self.draws is not None)

    def _read_priors_and_draws(self, kind: ModelKind) -> None:
        baseline = self.baseline
        first_values = {name: column[0] for factor in self.factors for name, column in factor.columns.items()}
        prior_reader = PriorReader(kind, baseline, self.named_model.indexed, first_values)
        self.priors = read_priors(self.top, baseline, prior_reader, self.request.priors.indexed)
        self.draws = read_draws(self.source_of_draws, baseline)
        if self.draws and self.ranges:
            self.draws = shuffled(self.draws, self.counts.seed)
        self.later = read_later(self.draws, baseline, prior_reader) if self.draws else {}
        kind.check_drawn(baseline.drawn)
        refuse_drawn_labels(baseline, self.of_forecast)

    def _try_model(self) -> None:
        """Find what it shows only at its points."""
        choices = self.choices
        observe = self.tables.observe
        self.own_values = own_values_of(self.priors, self.points, self.draws)
        counts_calls = "budget" in self.top.section("fit") or bool(self.ranges)
        corners = search_table.list_corners(self.ranges)
        probe = Probe(
            self.points,
            1 if counts_calls else self.counts.replicates,
            partial(stream_key, self.counts.seed, self.points, self.common_random_numbers),
            {*reserved_names(observe), *self.baseline.parameters, *self.of_forecast},
            observe,
            self.own_values or ((lambda count: corners) if self.ranges else None),
            self.tables.file_columns,
            self.tables.start,
            asks_for_chance=bool(observe) or has_targets(self.top) or bool(self.ranges),
        )
        choices.kind, choices.model = choices.kind.complete(choices.model, self.top, probe, self.first_runs)
        if self.priors and not has_targets(self.top):  # those are of whole runs
            names = choices.kind.find_horizon(choices.model, self.points.values(0), observe)
            choices.points = with_horizon(self.points, names, choices.model)

    def _read_data(self) -> None:
        choices = self.choices
        tables = self.tables
        self.data: Data | None = None
        if tables.observe:
            self.observable = model = choices.kind.observable(
                choices.model, tables.observe, tables.file_columns, tables.start
            )
            data = tables.outline(model) if self.points.choosing else choices.read_shared_data(tables, model)
            self.data = with_blocks(data, read_blocks(self.top, choices.kind, model.strata), model.strata)
            if self.points.choosing:
                ahead = self.rounds_reader.ahead if self.rounds_reader else 0
                choices.read_own_data(tables, model, self.data, self.dates, ahead)
        choices.points = choices.with_own_keys()
        if self.named_model.ends_with_forecast:
            check_points(self.points, self.baseline, choices.model_at)

    def _read_rounds(self) -> None:
        self.rounds = None
        if self.rounds_reader and self.data:
            has_filters = _needs_particle_filter(self.choices, self.own_values)
            self.rounds = self.rounds_reader.read(
                self.tables, self.observable, self.data, self.choices, self.counts.replicates, has_filters=has_filters
            )

    def _read_fit(self) -> None:
        """Where each point has its own data, the one with the latest row has all the unknowns."""
        self.fit: Fit | None = None
        self.warnings_of_fit: list[str] = []
        if "fit" not in self.top:
            return
        choices = self.choices
        points = self.points
        hyperparameters = [name for name in self.priors if name in self.named_model.only_in_priors]
        indexed = {name: self.named_model.indexed[name] for name in sorted(self.request.priors.indexed)}
        data = self.data or Data([], None, choices.kind.find_start(self.tables.start))
        unread = Fit("", self.priors, [], 1.0, indexed=indexed, hyperparameters=hyperparameters, start=data.start)
        earlier = EarlierFits(self.folder, self.read_fit_draws, choices.source_at, data, points, has_targets(self.top))
        point = 0
        if self.data and choices.chosen:
            point = max(range(len(points)), key=lambda point: choices.data_at(point).last_row)
            data = choices.data_at(point)
        request = FitRequest(
            unread,
            self.baseline.pinned,
            choices.model_at(point),
            data,
            points.values(point),
            earlier.read,
            self.own_values,
        )
        self.fit, self.later = read_fit(self.top, request)
        self.warnings_of_fit = earlier.warnings

    def _list_warnings(self) -> list[str]:
        warnings = [*warn_of_totals(self.factors, self.points), *self.choices.warnings]
        if self.data and self.data.blocks and _needs_particle_filter(self.choices, None):
            warnings += warn_of_blocks(self.data.blocks, self.choices.kind)
        return warnings + self.warnings_of_fit

    def _read_layout(self) -> Layout:
        model = self.choices.model
        with located(self.choices.kind.source.file or "model"):
            layout = model.layout()
        if self.rounds and not self.named_model.ends_with_forecast:
            refuse_reserved(layout.units.keys() - {AS_OF})
        layout = with_more_outcomes(with_labels(layout, self.points, model.parameters), self.points, self.data)
        if self.data or self.fit:
            check_reserved_names(self.data, layout, self.points)
        return layout

    def _read_search(self, layout: Layout) -> Search:
        choices = self.choices
        search = search_table.read_search(self.top, self.ranges, layout, self.points)
        is_deterministic = search_table.is_deterministic(search, choices.model_at, self.points)
        if not is_deterministic:
            choices.points = replace(self.points, deterministic=[False] * len(self.points))
        search = replace(search, is_deterministic=is_deterministic, is_slow=choices.kind.runs_users_code)
        search_table.check_budget(search)
        if "common_random_numbers" not in self.top:
            self.common_random_numbers = search_table.only_compares(search)
        return search

    def _assemble(self) -> Study:
        top = self.top
        kind = self.choices.kind
        layout = self._read_layout()
        draws = with_past(self.draws, kind, self.points, self.baseline) if self.data and self.draws else self.draws
        search = self._read_search(layout) if self.ranges else None
        precision = None
        if "precision" in top:
            context = PointContext(self.counts.replicates, False, layout.outcomes)
            precision = PrecisionLadder.read(top.section("precision", PrecisionLadder.keys), context)

        study = Study(
            format=FORMAT,
            name=self.written.name,
            text=self.written.text,
            model=kind.source,
            layout=layout,
            seed=self.counts.seed,
            replicates=self.counts.replicates,
            common_random_numbers=self.common_random_numbers,
            record=read_record(top, layout, kind),
            precision=precision,
            sample=self.sample,
            reference=_read_csv_text(top, "reference", self.folder),
            options=self.overrides.as_options(),
            points=self.points,
            warnings=self._list_warnings(),
            data=self.data,
            fit=self.fit,
            draws=draws,
            later=self.later,
            only_in_priors=sorted(self.named_model.only_in_priors),
            forecast=self.rounds,
            chosen=self.choices.chosen,
            inputs=self.choices.inputs,
            search=search,
        )
        if self.fit and self.choices.chosen and self.data:  # each point takes its own part of these
            fit = replace(self.fit, priors=self.priors, earlier={})
            study = replace(study, fit=fit, later={}, earlier=self.fit.earlier)
        return study

    def _check(self, study: Study) -> Study:
        """Some things can be checked only in the whole."""
        if self.source_of_draws:
            own_names = {*self.in_design.possibly, *(self.named_model.in_study or self.top.section("parameters"))}
            study = _with_checked_draws(study, self.source_of_draws, self.named_model, own_names)
        if study.fit:
            study = replace(study, fit=replace(study.fit, identity=study.fingerprint()))
        for part in study.parts():
            part.kind.check_use(part.use_of_model())
        check_volume(study)
        check_recorded_days(study, self.choices.last_day_at)
        if study.reference is not None:
            with self.top.at("reference"), located(self.top["reference"]):
                parse_reference(study.reference, study)  # only to find its mistakes before anything runs
        return study


def _needs_particle_filter(choices: Choices, own_values: OwnValues | None) -> bool:
    """Whether any point does."""
    points = choices.points
    return choices.model.can_pause and not all(
        choices.model_at(point).needs_one_particle(points.values(point), own_values, None)
        for point in range(len(points))
    )


def _with_checked_draws(study: Study, source: DrawsSource, named_model: NamedModel, own_names: set[str]) -> Study:
    assert study.draws
    if study.forecast and source.fit and study.data:
        with located(f"draws: {source.name}"):
            refuse_later_data(source.fit, min(study.points.varied[AS_OF]), study.data.start)
    part = study.first_part()
    scenarios = Scenarios(study.draws, part.data, study.points, study.draws_used, own_names)
    warnings = [
        *part.kind.warn_of_scenarios(part.use_of_model()),
        *warn_of_draws(scenarios, named_model._replace(source=part.model), source.fit),
    ]
    draws = with_fitted_log_likelihood(study.draws, part.data if len(study.chosen) <= 1 else None, source.fit)
    return replace(study, warnings=[*study.warnings, *warnings], draws=draws)


def _read_lender(content: Mapping[str, Any]) -> tuple[Section, PriorNames]:
    top = Section(content, known=STUDY_KEYS)
    refuse_misplaced(top)
    return top, find_names(written_priors(top))


def _refuse_keys_of_other_kinds(top: Section, kind: ModelKind) -> None:
    if "files" in top and "files" not in kind.keys:
        raise InputError("files: only a model in Python needs them listed. Remove the line.")
    for key in ("daily_counts", "time_series", "days_a_step"):
        if key in top and key not in kind.keys:
            raise InputError(f"{key}: only a function or a command needs that said here. Remove the line.")


def _read_csv_text(top: Section, key: str, folder: Path) -> str | None:
    """Return the text of the CSV file that this key names, or None if the key is absent."""
    if key not in top:
        return None
    if isinstance(top[key], PointsTable):
        return top[key].text
    file_name = top.get(key, values.text)
    with top.at(key), located(file_name):
        return read_table(folder / file_name)
