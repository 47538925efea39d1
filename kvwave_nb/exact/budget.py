"""Work, counted in Magnus steps and not in seconds, so that what a search finds repeats."""

SECOND = 1_200_000  #: steps that take about one


class Budget:
    """The work that a search may still do."""

    def __init__(self, work: float) -> None:
        self.left = work

    @property
    def spent(self) -> bool:
        return self.left <= 0
