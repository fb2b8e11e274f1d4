"""Nine scenarios, and what an independent Monte Carlo of the paper's model measured in them.

It ran 10,000 to 20,000 trials of each, with standard errors under 1.5 %.
"""

from ccs_hw import Scenario

SCENARIOS = {
    "A": Scenario(),
    "B": Scenario(channels=200, receivers=50, sigma_f=4, sigma_g=8),
    "C": Scenario(receivers=4),
    "D": Scenario(receivers=1),
    "E": Scenario(targets=3),
    "F": Scenario(channels=20, receivers=4, sigma_f=10, sigma_g=1, delay_cost=1e-30),
    "G": Scenario(delay_cost=1e-30),
    "H": Scenario(receivers=4, sigma_g=1.25, switch_ratio=50),
    "I": Scenario(switch_ratio=0),
}

PAPER_POLICIES = ("ccs", "dgf", "chernoff", "sluggish")

STEPS_AND_RETUNES = {
    "A": ((31.6, 141), (23.7, 171), (31.6, 269), (98.9, 96.5)),
    "B": ((21.3, 175), (14.5, 498), (20.0, 753), (43.5, 208)),
    "C": ((63.0, 175), (48.8, 141), (59.6, 201), (215, 83.5)),
    "D": ((210, 173), (175, 127), (175, 127), (605, 57.6)),
    "E": ((54.6, 287), (41.7, 256), (54.5, 388), (176, 145)),
    "F": ((10.7, 25.1), (9.2, 31.6), (26.7, 85.6), (149, 51.0)),
    "G": ((67.7, 154), (58.4, 394), (67.9, 566), (134, 125)),
    "H": ((508, 789), (377, 507), (476, 1484), (628, 210)),
    "I": ((31.6, 141), (23.7, 171), (31.6, 269), (98.9, 96.5)),
}
"""The mean steps and retunes of each of PAPER_POLICIES."""

TUNED_COST = dict(zip(SCENARIOS, (323, 618, 354, 532, 467, 82, 355, 3447, 24.1), strict=True))
"""steps + (s/c)·retunes of the hysteresis policy, with its margins tuned for each scenario."""
