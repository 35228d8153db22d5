"""The time left is that of the present stage."""

from rich.progress import Progress

from jaxmix.io import progress


def test_the_time_left_follows_the_pace_of_the_stage_and_the_clock_runs_on(monkeypatch):
    now = [0.0]
    bars = []

    def with_our_clock(*columns, **settings):
        bars.append(Progress(*columns, get_time=lambda: now[0], **settings))
        return bars[0]

    monkeypatch.setattr(progress, "Progress", with_our_clock)
    with progress.progress_bar() as report:
        (task,) = bars[0].tasks

        def left_after(stage, steps, of):
            for done in steps:
                now[0] += 1
                report(f"{stage} {done:,} of {of:,}", done / of)
            return task.time_remaining

        assert left_after("warm-up", range(5), of=8) == 4
        assert left_after("draw", range(990, 1010), of=1024) == 15
        assert left_after("draw", range(1024, 1030), of=2048) == 1019  # the run was lengthened
        assert task.elapsed == now[0]
