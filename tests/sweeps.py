"""A sweep over many cases runs a few of them in `make test`, and the rest in `make validate`."""

import pytest


def longer(*values, **keys):
    """One case that only `make validate` runs."""
    return pytest.param(*values, marks=pytest.mark.validation, **keys)


def sampled(cases, quick):
    """All of `cases`, of which only `quick` are in `make test`."""
    cases = list(cases)
    assert all(case in cases for case in quick)
    return [case if case in quick else longer(case) for case in cases]


def but_for(cases, slow):
    """All of `cases`, of which all but `slow` are in `make test`."""
    cases = list(cases)
    assert all(case in cases for case in slow)
    return [longer(case) if case in slow else case for case in cases]
