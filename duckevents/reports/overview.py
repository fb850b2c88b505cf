"""Swim lanes: every series as a strip of time, with its events."""

from collections.abc import Sequence

import numpy as np

from duckevents.reports.axis import Span
from duckevents.reports.content import Lane, Overview
from duckevents.reports.picture import Picture
from duckevents.reports.rows import size, subset
from duckevents.reports.study import Study

_WIDTH = 1_000  # places across a lane
_PAGE_MARKS = 200_000
_LANE_MARKS = 500
_FAINTEST = 0.2  # the opacity of the weakest event


def swim_lanes(study: Study, pictures: Sequence[Picture]) -> Overview:
    """A lane for each picture, in their order. The stronger an event, the darker its mark."""
    extents = np.array([picture.series.extent for picture in pictures])
    known = extents[np.isfinite(extents)]
    span = study.in_window((known.min(), known.max())) if len(known) else None
    order = "As listed" if study.view.keys else "Strongest first"
    caption = f"{order}. Click a series to see it."
    if span is None:
        return Overview(
            caption, [Lane(one.series.title, one.summary(), one.series.keys, [], []) for one in pictures], {}, {}
        )

    most = min(_LANE_MARKS, _PAGE_MARKS // len(pictures))
    if any(size(picture.events) > most for picture in pictures):
        caption += f" A lane shows its strongest {most} {pictures[0].noun}s."
    scores = np.concatenate([picture.strengths for picture in pictures]).astype(np.float64)
    # One outlier must not make all the other marks faint.
    strong = np.nanquantile(scores, 0.99) if np.isfinite(scores).any() else 1.0
    labels = {label for picture in pictures for label in picture.events["label"][:most]}
    legend = {label: colour for label, colour in pictures[0].colours.items() if label in labels}
    return Overview(
        caption,
        [_lane(picture, span, most, strong, list(legend)) for picture in pictures],
        {int(_placed(np.array(time), span)): label for time, label in study.axis.ticks(span).items()},
        legend,
    )


def _lane(picture: Picture, span: Span, most: int, strong: float, labels: list[str]) -> Lane:
    # The weakest are drawn first, so that the strongest lie on top.
    events = subset(subset(picture.events, slice(most)), slice(None, None, -1))
    starts = _placed(events["start_time"], span)
    ends = _placed(events["end_time"], span)
    strengths = np.clip(np.nan_to_num(picture.strengths[:most][::-1] / max(strong, np.finfo(float).tiny)), 0, 1)
    opacities = (_FAINTEST + (1 - _FAINTEST) * strengths).round(1)
    colours = map(labels.index, events["label"])
    marks = zip(starts.tolist(), (ends - starts).tolist(), colours, opacities.tolist(), strict=True)
    extent = _placed(np.array(picture.series.extent), span).tolist()
    return Lane(picture.series.title, picture.summary(), picture.series.keys, extent, [*map(list, marks)])


def _placed(times: np.ndarray, span: Span) -> np.ndarray:
    shares = np.nan_to_num((times - span[0]) / (span[1] - span[0]))
    return (np.clip(shares, 0, 1) * _WIDTH).round().astype(int)
