"""One step of monitoring for a batch: each series is found in the model or begun, and moved on through its new rows."""

from typing import Any, NamedTuple

import numpy as np

from duckevents_udfs.baseline import dates as calendar_dates
from duckevents_udfs.baseline import effects
from duckevents_udfs.baseline.period import Calendar, calendar_for
from duckevents_udfs.baseline.series import Series
from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch, Options
from duckevents_udfs.data.errors import DataError, TooShortError, UsageError
from duckevents_udfs.data.timegrid.arrivals import Grid
from duckevents_udfs.data.timegrid.lattice import aligned
from duckevents_udfs.data.timegrid.sums import MIN_OBSERVED
from duckevents_udfs.mmpp import family as families
from duckevents_udfs.mmpp import series as binned
from duckevents_udfs.mmpp.fitting import fitted_to
from duckevents_udfs.mmpp.monitoring import loading, monitored
from duckevents_udfs.mmpp.monitoring import state as states
from duckevents_udfs.mmpp.monitoring.intake import Intake
from duckevents_udfs.mmpp.monitoring.monitored import Monitored
from duckevents_udfs.mmpp.monitoring.online import EXCLUDED, LEARNED, MUTED
from duckevents_udfs.mmpp.paper import model as paper
from duckevents_udfs.mmpp.paper import sampler
from duckevents_udfs.mmpp.stored import common, holiday_names
from duckevents_udfs.mmpp.stored.common import Models, Stored
from duckevents_udfs.mmpp.stored.format1 import row as format1
from duckevents_udfs.runtime.jit import Floats, Ints

_TRUSTED_ALARMS = 3.0  # that a series' past must have had room for, before it says more than the model does,
_TRUSTED_YEARS = 1.0  # unless it holds this much


class Step(NamedTuple):
    """A series after its step, and the stretches of bins that it judged, each with what `online.advance` said of it."""

    current: Monitored
    judged: list[tuple[Series, Floats]]


class Stepper:
    """Moves the series of a batch on. What they share is worked out once."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.intake = Intake(batch)
        self.models = None if batch.model is None else Models(batch)
        self._known: dict[str, tuple[Options, Grid]] = {}

    def step(self, index: int) -> Step:
        """A series, moved on through all its finished bins. A young one is fitted again each time that it doubles."""
        current, options, grid = self._begun(index) if self.models is None else self._resumed(index, self.models)
        first = current.pending.first
        sums, current.pending = self.intake.take(index, grid, current.pending)
        judged = []
        unjudged = None
        while len(sums):
            size = len(sums)
            if current.history is not None:
                age = len(current.history["values"])
                due = next((due for due in monitored.ages(current.calendar, options) if due > age), age + 1)
                size = min(size, due - age)
            series = self.intake.series(grid, current.calendar, first, sums[:size])
            sums, first = sums[size:], first + size
            if current.model is None:
                unjudged = series.edges[-1]
            else:
                judged.append((series, self._judge(index, current, series, options, grid)))
            if current.history is not None:
                current = self._grown(index, current, series, options, grid, age + size == due)
            current.columns["end_time"] = series.edges[-1]
        self._warn_of_youth(index, current, options, unjudged, bool(judged))
        return Step(current, judged)

    def _judge(self, index: int, current: Monitored, series: Series, options: Options, grid: Grid) -> Floats:
        assert current.model is not None and current.state is not None
        family = current.model.baseline.family
        series = families.as_family(series, family, grid.summed)
        try:
            families.require_fit(series, family, "Correct the rows, or fit the model again with family => '{}'.")
        except DataError as error:
            # A young series' family is a first guess, which its next fit corrects.
            if options.family != "auto" or current.history is None:
                raise
            self.batch.warn(index, f"{error} Until its next fit, such values are judged as the nearest that can be.")
            series = series._replace(values=series.values.clip(0, series.exposure if family == "share" else None))
        current.updated = True
        return states.advance(current.state, current.model, series, self._use(index, current, series), options)

    def _use(self, index: int, current: Monitored, series: Series) -> Ints:
        """Whether each bin is learned from, only judged, or muted."""
        use = np.full(len(series.values), LEARNED)
        for name, kind in (("exclude", EXCLUDED), ("mute", MUTED)):
            if name in self.batch.tables:
                use[binned.touched(self.batch, index, series, name)] = kind
        assert current.model is not None
        learned = current.model.baseline.effects
        if current.dates is not None and not learned.holidays and learned.listed is None:
            # What these holidays do is not known, so they are neither alarms nor ordinary days.
            days = series.calendar.days_of(series.edges)
            kinds, kind_of_day = calendar_dates.occasions(current.dates, int(days[0]), int(days[-1]) + 1)
            holiday = np.array([own.offset == 0 for own in kinds] + [False])[kind_of_day]
            holiday = (
                np.logical_or.reduceat(holiday, days - days[0])[:-1]
                if effects.is_wide(series.calendar)
                else holiday[days[:-1] - days[0]]
            )
            use[holiday] = MUTED
            if holiday.any():
                self.batch.warn(
                    index,
                    "its model was fitted to no holiday, so holidays are muted. "
                    "Fit it again with holidays to have them judged.",
                )
        return use

    def _grown(self, index: int, current: Monitored, new: Series, options: Options, grid: Grid, due: bool) -> Monitored:
        """A young series with more bins in its history, and fitted to all of them if that is `due`."""
        history = current.history
        assert history is not None
        for own, more in (
            (history, {"values": new.values, "exposure": new.exposure}),
            (history["covariates"], new.covariates),
        ):
            own |= {name: np.concatenate([np.array(own[name], np.float64), values]) for name, values in more.items()}
        if not due:
            return current
        size = len(history["values"])
        mature = size >= monitored.ages(current.calendar, options)[-1]
        period = options.period if mature else "none" if grid.clock.numeric or options.period == "none" else "auto"
        calendar = calendar_for(period, grid.lattice, grid.clock, size)
        series = self.intake.frame(grid, calendar, history["first"], size)
        series = series._replace(**{name: history[name] for name in ("values", "exposure", "covariates")})
        try:
            if np.count_nonzero(binned.learnable(self.batch, index, series)) < max(size / 4, MIN_OBSERVED):
                raise TooShortError
            scoring = fitted_to(self.batch, index, series, Options(**vars(options) | {"period": period}), current.dates)
        except DataError as error:
            if mature and not isinstance(error, TooShortError):
                raise
            if mature:
                empty = series.part(size, size)
                current.history = monitored.history_of(empty)
            return current
        grown = monitored.fitted(scoring, options, current.pending)
        grown.settings |= common.shared(current.settings) | {"days": calendar.days, "per_day": calendar.per_day}
        if current.state is not None and grown.state is not None:
            states.carry_alarms(current.state, grown.state)
        return grown

    def _warn_of_youth(
        self, index: int, current: Monitored, options: Options, unjudged: float | None, judged: bool
    ) -> None:
        clock = current.calendar.clock
        since = getattr(options, "since", None)
        if current.state is None:
            self.batch.warn(index, "it is new, and is not judged until it has a day of history, and seven bins.")
        elif unjudged is not None and (since is None or unjudged > clock.instant(since, "since")):
            self.batch.warn(
                index, f"it is new, so its bins before {clock.show(unjudged)} were learned from and not judged."
            )
        budget = options.alarms_per_year
        if (
            judged
            and current.state is not None
            and states.field(current.state, "alarms", "years") < min(_TRUSTED_ALARMS / budget, _TRUSTED_YEARS)
        ):
            self.batch.warn(
                index,
                f"it has too little history to calibrate alarms_per_year => {budget:g}, so its threshold comes partly "
                "from the model, and alarms may be more frequent. This ends as its history grows.",
            )

    def _resumed(self, index: int, models: Models) -> tuple[Monitored, Options, Grid]:
        """A series as its row of the model left it. A new one takes its bins and arguments from another's."""
        stored = models.own(index) if models.matched[index] else models.nearest(index)
        options, grid = self._reading(stored)
        dates = holidays.asked_for(self.batch, index, stored.calendar.clock) or common.holidays_of(stored.settings)
        if not models.matched[index]:
            pending = self.intake.nothing(self.intake.first_bin(index, grid))
            return monitored.waiting(stored.calendar, stored.settings, dates, pending), options, grid
        current = loading.loaded(stored, dates, options)
        if current.model is not None:
            holiday_names.warn_of_lost_names(self.batch, index, current.model.baseline, stored)
        return current, options, grid

    def _reading(self, stored: Stored) -> tuple[Options, Grid]:
        # What series share comes before their own model, and is far quicker to compare as text.
        key = stored.text[: max(stored.text.find('"model"'), 0)] or repr(common.shared(stored.settings))
        if key not in self._known:
            options = common.options_for(stored, self.batch.options, self.batch.source)
            self._known[key] = (options, self._grid(stored.calendar, stored.settings, options))
        return self._known[key]

    def _begun(self, index: int) -> tuple[Monitored, Options, Grid]:
        """The series that `mmpp_fit` would begin on the rows before `since`, or else one that waits."""
        options = self.batch.options
        table = self.batch.series(index)
        since = binned.clock_for(table, options.tz).instant(options.since, "since")
        history = table.where(table.times() < since)
        try:
            if not len(history):
                raise TooShortError
            series = binned.read(history, Options(**vars(options) | {"until": None}), paper.is_asked_for(options))
            current = self._fitted(index, series)
        except TooShortError:
            series = binned.read(table, Options(**vars(options) | {"period": "none"}))
            dates = holidays.asked_for(self.batch, index, series.calendar.clock)
            pending = self.intake.nothing(series.first + int(series.partial[0]))
            current = monitored.waiting(series.calendar, common.settings_of(series, options), dates, pending)
        return current, options, self._grid(current.calendar, current.settings, options)

    def _fitted(self, index: int, series: Series) -> Monitored:
        options = self.batch.options
        pending = self.intake.nothing(series.first + len(series.values))
        if not paper.is_asked_for(options):
            dates = holidays.asked_for(self.batch, index, series.calendar.clock)
            return monitored.fitted(fitted_to(self.batch, index, series, options, dates), options, pending)
        learn = binned.learnable(self.batch, index, series)
        old = format1.of_paper(sampler.fit(series, learn, options, self.batch.workers).model, series)
        return loading.of_format1(old, series.calendar, common.settings_of(series, options), None, options, pending)

    def _grid(self, calendar: Calendar, settings: dict[str, Any], options: Options) -> Grid:
        clock = calendar.clock
        width = clock.show_span(calendar.lattice.span)
        if options.every is not None:
            asked = aligned(options.every, clock, 0.0).span
            if not np.isclose(asked, calendar.lattice.span, rtol=1e-9, atol=0):
                raise DataError(
                    f"the model has a bin width of {width}, not {clock.show_span(asked)}. "
                    "Pass that as every, or fit a model at this width."
                )
        summed = bool(settings.get("rebinned")) or options.every is not None
        counting = not self.batch.source.has("value")
        if counting and not summed:
            raise UsageError(
                "no column is recognised as the count. "
                f"Pass value_col => 'its name', or every => '{width}' to count the rows."
            )
        metric = options.metric
        totalled = counting or (metric is not None and metric.form == "total")
        return Grid(
            lattice=calendar.lattice,
            clock=clock,
            summed=summed,
            row_span=float(settings.get("row_span", 0.0)) if settings.get("rebinned") and metric is None else 0.0,
            zero_filled=(options.missing or ("zero" if totalled else "unknown")) == "zero",
            zone=options.tz,
            until=None if options.until is None else clock.instant(options.until, "until"),
        )
