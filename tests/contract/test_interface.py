from tests.contract.interface import current, lacking, recorded


def test_nothing_that_was_released_has_changed_or_gone():
    assert not lacking(recorded(), current())


def test_every_addition_is_recorded():
    assert not lacking(current(), recorded()), "run python -m tests.contract.interface"
