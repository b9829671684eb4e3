"""`PricedNetwork` as runs store it."""

from typing import Any

from agents.priced.network import PricedNetwork
from agents.priced.policy import Policy
from agents.scorer import StateScorer


class PricedScorer(StateScorer):
    module: PricedNetwork

    def describe(self) -> dict[str, Any]:
        return {"architecture": "priced", "env": self.env, "width": self.module.width}

    def frozen(self) -> Policy:
        return Policy.of(self.module)
