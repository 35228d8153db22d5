"""Imports that are put off until a fit waits for XLA."""

from jaxmix.io.spare_time import in_spare_time, use_spare_time


def test_each_is_made_once_in_order_and_a_failure_stops_none():
    made = []

    def broken():
        made.append("broken")
        raise ImportError

    in_spare_time(broken)
    in_spare_time(lambda: made.append("sound"))
    assert made == []
    use_spare_time()
    use_spare_time()
    assert made == ["broken", "sound"]
