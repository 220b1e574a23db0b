"""What all of our Mesa agents share."""

import mesa


class NamedAgent(mesa.Agent):  # type: ignore[misc]
    def __init__(self, model: mesa.Model, name: str) -> None:
        super().__init__(model)
        self.name = name

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"
