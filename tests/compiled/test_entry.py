"""How a tuned kernel takes its arguments, gives its results, and is kept."""

import gc
import sys
import weakref
from typing import NamedTuple

import numpy as np
import pytest

from stream_agg._compiled import kernel, on_first_compile
from stream_agg._compiled.tuned.shelf import Shelf
from stream_agg._engine.time.clock import _run_within


class Span(NamedTuple):
    values: np.ndarray
    scale: float


@kernel
def ends(span):
    return Span(span.values[1:], span.scale * span.values[-1]), span.values


def test_each_call_runs_the_code_for_its_own_types():
    values = np.arange(6.0)
    frozen = values.copy()
    frozen.flags.writeable = False
    for given in (values, values[::2], values.astype(np.int32), frozen, values):
        span, same = ends(Span(given, 2.0))
        assert (type(span), span.scale) == (Span, 2 * given[-1])
        assert span.values.tolist() == given[1:].tolist()
        assert same is given
    with pytest.raises(TypeError, match="cannot take"):
        ends(Span(values, 2j))


def test_a_view_keeps_its_array_alive_and_nothing_else_does():
    values = np.arange(6.0)
    alive, references = weakref.ref(values), sys.getrefcount(values)
    ends(Span(values, 1.0))
    gc.collect()
    assert sys.getrefcount(values) == references
    view = ends(Span(values, 1.0))[0].values
    del values
    assert alive() is not None
    del view
    assert alive() is None


def test_a_damaged_file_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr("stream_agg._compiled.tuned.shelf.folder_of", lambda _: tmp_path)
    function, compiled = _run_within.__wrapped__, []
    Shelf(function).write(["machine code"])
    [file] = tmp_path.iterdir()
    file.write_bytes(file.read_bytes().replace(b"machine", b"mashine"))
    with on_first_compile(lambda: compiled.append(True)):
        assert kernel(function)(np.ones(2), 0, 2, 0.0, 2.0, 0.0)[1] == 1
    assert compiled
    assert len(Shelf(function).read()) == 1
