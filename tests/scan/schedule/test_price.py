"""--retune-cost in a scan that ends."""

from tests.scan.harness import scan


def test_a_price_trades_looks_for_retunes_and_lowers_the_cost():
    weak = {"channels": 8, "receivers": 1, "targets": 1, "sigma_f": 1, "sigma_g": 1.3}
    free, priced = (
        [scan(seed=seed, retune_cost_s=cost_s, publish="off", **weak)[0] for seed in range(40)]
        for cost_s in (0, 1)
    )

    def cost(results):
        return sum(result.looks / 1000 + result.retunes for result in results)

    assert sum(r.looks for r in priced) > sum(r.looks for r in free)
    assert cost(priced) < cost(free)
