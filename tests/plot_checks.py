"""What the tests of plots look at."""

import itertools


def ticks(axis):
    return dict(zip([text.get_text() for text in axis.get_ticklabels()], axis.get_ticklocs(), strict=True))


def legend_texts(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def assert_legible(ax):
    """No text overlaps another, and none leaves the figure."""
    figure, legend = ax.figure, ax.get_legend()
    figure.draw_without_rendering()
    texts = [*ax.texts, ax.xaxis.label, ax.yaxis.label]
    texts += [legend.get_title(), *legend.get_texts()] if legend else []
    for axis in (ax.xaxis, ax.yaxis):
        low, high = sorted(axis.get_view_interval())
        texts += [
            t for t, x in zip(axis.get_ticklabels(), axis.get_ticklocs(), strict=True) if low <= x <= high
        ]
    boxes = [(text.get_text(), text.get_window_extent().padded(-0.5)) for text in texts if text.get_text()]
    for name, box in boxes:
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), f"{name!r} is cut off"
    for (first, a), (second, b) in itertools.combinations(boxes, 2):
        assert not a.overlaps(b), f"{first!r} overlaps {second!r}"
