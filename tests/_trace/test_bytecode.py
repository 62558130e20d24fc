"""Our reading of bytecode is that of `dis`, on whichever Python runs the tests."""

import argparse
import dis
import inspect
import statistics
from pathlib import Path
from types import CodeType

import pytest

from quasifit._trace.sandbox.bytecode import opnames, readings

MANY_NAMES = "def f(a):\n    return " + " + ".join(f"g{k}.a{k}" for k in range(300))


def all_code(code):
    inner = [own for value in code.co_consts if type(value) is CodeType for own in all_code(value)]
    return [code, *inner]


def by_dis(code):
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield "global", step.argval
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            yield "attribute", step.argval
        elif "LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF":
            yield "variable", step.argval[-1] if type(step.argval) is tuple else step.argval
        elif step.opname == "BINARY_OP" and step.argrepr in ("+=", "*=", "|="):
            yield "operator", step.argrepr


@pytest.mark.parametrize("module", [argparse, inspect, statistics, None])
def test_it_reads_what_dis_does(module):
    source = Path(module.__file__).read_text(encoding="utf-8") if module else MANY_NAMES
    for code in all_code(compile(source, "source", "exec")):
        assert list(readings(code)) == list(by_dis(code))
        assert opnames(code) - {"CACHE"} == {step.opname for step in dis.get_instructions(code)}
