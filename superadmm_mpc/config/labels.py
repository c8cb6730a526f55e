"""Tables whose headers name the model's signals in another order than the model does."""

from collections.abc import Iterable, Iterator, Mapping

from superadmm_mpc.config.by_name import Amended
from superadmm_mpc.config.parsing.matrix_files import names_a_file
from superadmm_mpc.config.sizes import Axis
from superadmm_mpc.config.source import Key, Report
from superadmm_mpc.config.wording import listed


def check_labels(axes: Iterable[Axis], report: Report) -> None:
    """Only the order counts, so such a table would silently give another controller."""
    if not report.source.matrices.contents:
        return
    orders = {tuple(name.lower() for name in axis.names): axis for axis in axes}
    for key, reference in _file_references(report.source.data, ()):
        for side, labels in report.source.matrices.labels(reference).items():
            found = tuple(label.lower() for label in labels)
            alike = [axis for names, axis in orders.items() if sorted(names) == sorted(found)]
            if alike and found not in orders:
                report.add(
                    key,
                    f"names {reference}, whose {side} are {listed(labels, 'and')}, but the "
                    f"{alike[0].noun} are {listed(alike[0].names, 'and')}: put them in one order",
                )


def _file_references(data: object, at: Key) -> Iterator[tuple[Key, str]]:
    if names_a_file(data):
        yield at, str(data)
    elif isinstance(data, Amended):
        yield from _file_references(data.rest, at)
    elif isinstance(data, Mapping):
        for name, inner in data.items():
            yield from _file_references(inner, (*at, name))
    elif isinstance(data, list) and data and isinstance(data[0], Mapping):
        for index, inner in enumerate(data):
            yield from _file_references(inner, (*at, index))
