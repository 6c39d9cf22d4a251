"""Short labels for long names."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import zip_longest


def short_labels(names: Iterable[object], characters: int) -> list[str]:
    """A label of at most so many characters for each name. Names that differ get labels that differ."""
    texts = [str(name) for name in names]
    labels = {text: _ends(text, characters) for text in texts}
    for alike in _sharing_a_label(labels):
        # They differ somewhere in the middle, so that is the part to show.
        fork = next(place for place, letters in enumerate(zip_longest(*alike)) if len(set(letters)) > 1)
        first = max(fork - characters // 3, 0)
        for text in alike:
            if len(text) > characters:
                rest = text[first:]
                labels[text] = f"…{rest if len(rest) < characters else rest[: characters - 2] + '…'}"
    places = {text: place for place, text in enumerate(labels, 1)}
    for alike in _sharing_a_label(labels):
        for text in alike:
            number = f" #{places[text]}"
            labels[text] = _ends(text, characters - len(number)) + number
    return [labels[text] for text in texts]


def _ends(text: str, characters: int) -> str:
    """More of the end than of the start, since that is where names carry their numbers."""
    if len(text) <= characters:
        return text
    head = characters * 2 // 5
    return f"{text[:head].rstrip()}…{text[head + 1 - characters :].lstrip()}"


def _sharing_a_label(labels: dict[str, str]) -> list[list[str]]:
    groups = defaultdict(list)
    for text, label in labels.items():
        groups[label].append(text)
    return [group for group in groups.values() if len(group) > 1]
