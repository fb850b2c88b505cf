"""One step of monitoring for a batch: each series' watch is found or begun, and moved on through its new rows."""

from typing import Any, NamedTuple

import numpy as np

from duckevents_udfs.data import holidays
from duckevents_udfs.data.batch import Batch, Options
from duckevents_udfs.data.errors import DataError, TooShortError, UsageError
from duckevents_udfs.data.timegrid.lattice import aligned
from duckevents_udfs.mmpp import series as count_series
from duckevents_udfs.mmpp.monitoring import online, watch
from duckevents_udfs.mmpp.monitoring import state as states
from duckevents_udfs.mmpp.monitoring.alarms import DIRECTIONS
from duckevents_udfs.mmpp.monitoring.inbox import Binning, Held, Inbox
from duckevents_udfs.mmpp.monitoring.watch import Watch
from duckevents_udfs.mmpp.paper import model as paper
from duckevents_udfs.mmpp.paper import sampler
from duckevents_udfs.mmpp.period import Calendar
from duckevents_udfs.mmpp.series import CountSeries
from duckevents_udfs.mmpp.stored import common, format2
from duckevents_udfs.mmpp.stored.common import Models, Stored
from duckevents_udfs.mmpp.stored.format1 import row as format1
from duckevents_udfs.runtime.jit import Floats
from duckevents_udfs.stats import tails

_LEAST_HISTORY = 28  # bins, or two periods if that is more, for which a new series waits
_TRUSTED_ALARMS = 3.0  # that a series' past must have had room for, before it says more than the model does,
_TRUSTED_YEARS = 1.0  # unless it holds this much


class Step(NamedTuple):
    """A watch after its step, and the bins that it judged, if any, with what `online.advance` said of them."""

    watch: Watch
    series: CountSeries | None = None
    rows: Floats | None = None


class Stepper:
    """Moves the series of a batch on. What they share is worked out once."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.inbox = Inbox(batch)
        self.models = None if batch.model is None else Models(batch)
        self._known: dict[str, tuple[Options, Binning]] = {}
        self._columns = self.inbox.nothing_held(0).sums.shape[1]
        credible = getattr(batch.options, "credible", online.BAND)
        self._widening = tails.normal_quantile(credible) / tails.normal_quantile(online.BAND)

    def step(self, index: int) -> Step:
        """A series' watch, moved on through all its finished bins."""
        current, options, binning = self._begun(index) if self.models is None else self._resumed(index, self.models)
        held, finished = self.inbox.add(index, binning, current.held)
        current.held = held
        if current.state is None:
            current = self._fitted_if_ready(index, current, finished, options, binning)
            finished -= current.held.first - held.first
        if current.state is None or current.fitted is None:
            self.batch.warn(index, "it is new, and is not judged until it has enough history.")
            return Step(current)
        if not finished:
            return Step(current)

        held = current.held
        series = self.inbox.series(binning, held.first, held.sums[:finished])
        learn = ~count_series.excluded(self.batch, index, series)
        budget = options.alarms_per_year
        if states.years_seen(current.state) < min(_TRUSTED_ALARMS / budget, _TRUSTED_YEARS):
            self.batch.warn(
                index,
                f"it has too little history to calibrate alarms_per_year => {budget:g}, so its threshold comes partly "
                "from the model, and alarms may be more frequent. This ends as its history grows.",
            )
        bins = states.arrivals(series, learn, current.effects)
        direction = DIRECTIONS.index(options.direction)
        rows = states.advance_stored(current.state, current.fitted, bins, direction, budget, self._widening)
        current.held = Held(held.first + finished, held.sums[finished:], held.latest)
        current.updated = True
        current.columns["end_time"] = series.edges[-1]
        return Step(current, series, rows)

    def _resumed(self, index: int, models: Models) -> tuple[Watch, Options, Binning]:
        """The watch in a series' row of the model. A new series takes its bins and arguments from another's."""
        stored = models.own(index) if models.matched[index] else models.nearest(index)
        options, binning = self._reading(stored)
        dates = holidays.asked_for(self.batch, index, stored.calendar.clock)
        if not models.matched[index]:
            held = self.inbox.nothing_held(self.inbox.first_bin(index, binning))
            current = watch.waiting(stored.calendar, stored.settings, format2.read_dates(stored.settings, dates), held)
        elif stored.version == format1.VERSION:
            format2.read_dates(stored.settings, dates)
            end = models.table.part(stored.row, stored.row + 1).times("end_time")
            held = self.inbox.nothing_held(int(stored.calendar.lattice.nearest(end, stored.calendar.clock)[0]))
            current = watch.upgraded(format1.read(stored), stored.calendar, stored.settings, options, held)
        else:
            current = watch.read(stored, dates, self._columns)
        return current, options, binning

    def _reading(self, stored: Stored) -> tuple[Options, Binning]:
        # What series share comes before their own model, and is far quicker to compare as text.
        key = stored.text.partition('"model"')[0] if stored.version == format2.VERSION else ""
        key = key if 0 < len(key) < len(stored.text) else repr(watch.shared(stored.settings))
        if key not in self._known:
            options = common.options_for(stored, self.batch.options, self.batch.source)
            self._known[key] = (options, self._binning(stored.calendar, stored.settings, options))
        return self._known[key]

    def _begun(self, index: int) -> tuple[Watch, Options, Binning]:
        """The watch that `mmpp_fit` would begin on the rows before `since`, or else one that waits."""
        options = self.batch.options
        table = self.batch.series(index)
        since = count_series.clock_for(table, options.tz).instant(options.since, "since")
        history = table.where(table.times() < since)
        try:
            if not len(history):
                raise TooShortError
            series = count_series.read(history, Options(**vars(options) | {"until": None}), paper.is_asked_for(options))
            current = self._fitted(index, series)
        except TooShortError:
            series = count_series.read(table, options)
            dates = holidays.asked_for(self.batch, index, series.calendar.clock)
            held = self.inbox.nothing_held(series.first + int(series.partial[0]))
            current = watch.waiting(series.calendar, common.settings_of(series, options), dates, held)
        return current, options, self._binning(current.calendar, current.settings, options)

    def _fitted(self, index: int, series: CountSeries) -> Watch:
        options = self.batch.options
        learn = count_series.learnable(self.batch, index, series)
        held = self.inbox.nothing_held(series.first + len(series.counts))
        if not paper.is_asked_for(options):
            dates = holidays.asked_for(self.batch, index, series.calendar.clock)
            return watch.fitted(series, learn, dates, options, held)
        old = format1.of_paper(sampler.fit(series, learn, options, self.batch.workers).model, series)
        return watch.upgraded(old, series.calendar, common.settings_of(series, options), options, held)

    def _fitted_if_ready(self, index: int, current: Watch, finished: int, options: Options, binning: Binning) -> Watch:
        """A waiting series is fitted to the first stretch that is long enough, and has enough counts."""
        needed = max(2 * current.calendar.slots, _LEAST_HISTORY)
        for _ in range(finished // needed):
            held = current.held
            series = self.inbox.series(binning, held.first, held.sums[:needed])
            learn = count_series.learnable(self.batch, index, series)
            current.held = Held(held.first + needed, held.sums[needed:], held.latest)
            current.columns["end_time"] = series.edges[-1]
            if np.count_nonzero(learn) >= needed / 4:
                ready = watch.fitted(series, learn, current.effects.dates, options, current.held)
                ready.settings |= watch.shared(current.settings)
                return ready
        return current

    def _binning(self, calendar: Calendar, settings: dict[str, Any], options: Options) -> Binning:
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
        return Binning(
            calendar=calendar,
            summed=summed,
            row_span=float(settings.get("row_span", 0.0)) if settings.get("rebinned") else 0.0,
            zero_filled=(options.missing or ("zero" if counting else "unknown")) == "zero",
            zone=options.tz,
            until=None if options.until is None else clock.instant(options.until, "until"),
        )
