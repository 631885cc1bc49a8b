"""The strategies' names, apart from their code so that `--help` loads no numerics."""

from enum import StrEnum


class StrategyName(StrEnum):
    MPC = "mpc"
    LOAD_FOLLOWING = "load-following"
    CYCLE_CHARGING = "cycle-charging"
    TUNED_RULE = "tuned-rule"
    PERFECT_FORESIGHT = "perfect-foresight"


RULES = (StrategyName.LOAD_FOLLOWING, StrategyName.CYCLE_CHARGING, StrategyName.TUNED_RULE)
LIVE = (StrategyName.MPC, *RULES)  # those that run on the realistic plant
