"""Notices, which are the hints of a result and the events of a run.

A notice is the sentence that a person reads. It also has a kind and values, so that code need never read the sentence.
"""

import re
from collections.abc import Iterable
from typing import Any, Self


class Notice(str):
    """A sentence with a kind and values, made as in `Hint("clipped", "{share:.1%} is clipped", share=0.02)`.

    The values must be JSON types. They are formatted into the words; with no values, the words stand as they are.
    A notice is a string because results, JSON and run files give it as one.
    """

    kind: str
    values: dict[str, Any]

    def __new__(cls, kind: str, words: str, /, **values: Any) -> Self:
        notice = super().__new__(cls, words.format(**values) if values else words)
        notice.kind = kind
        notice.values = values
        return notice

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        """Tell `pickle` and `copy` how to make the notice again. They restore the values afterwards."""
        return self.kind, str(self)

    @classmethod
    def of(cls, text: str) -> Self:
        """Return `text` as a notice. Plain words, such as an instrument's own, are given themselves as their kind."""
        return text if isinstance(text, cls) else cls(str(text), text)

    @classmethod
    def restored(cls, texts: Iterable[str], kinds: Iterable[dict[str, Any]] | None) -> list[Self]:
        """Make notices of a file's sentences and of what `kinds_of` gave for them.

        Older files hold only the sentences, whose kinds are then inferred.
        """
        texts = list(texts)
        notices = []
        for text, stored in zip(texts, kinds or map(_inferred_kind, texts), strict=True):
            notice = cls(stored["kind"], text)
            notice.values = stored["values"]
            notices.append(notice)
        return notices


class Hint(Notice):
    """A hint says what limits a link, or qualifies its BER. A result keeps the latest of each kind."""


class RunEvent(Notice):
    """An event says what happened during a run."""


def kinds_of(notices: Iterable[str]) -> list[dict[str, Any]]:
    """Return the kind and the values of each notice, for a file to store beside the sentences."""
    return [{"kind": notice.kind, "values": notice.values} for notice in map(Notice.of, notices)]


def _inferred_kind(text: str) -> dict[str, Any]:
    """Give a kind to a sentence from an older file. Sentences that differ only in their numbers get the same kind."""
    if " on purpose" in text:
        return {"kind": "inserted", "values": {}}
    return {"kind": re.sub(r"[-+\d.]+", "", text), "values": {}}
