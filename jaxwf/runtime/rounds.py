"""Advances many searches together, so that each round's questions are answered in one batch."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from typing import Any


def in_rounds(
    searches: Mapping[Any, Generator[list, list, Any]], answer: Callable[[list[tuple]], Iterable]
) -> Iterator[tuple]:
    """Yields (key, result) as each ends. A search yields questions, and `answer` gets them all as (key, question)."""
    replies: dict = dict.fromkeys(searches)
    while True:
        asked = {}
        for key, reply in replies.items():
            try:
                asked[key] = searches[key].send(reply)
            except StopIteration as stop:
                yield key, stop.value
        if not asked:
            return
        questions = [(key, question) for key, own in asked.items() for question in own]
        answers = iter(answer(questions) if questions else ())
        replies = {key: [next(answers) for _ in own] for key, own in asked.items()}
