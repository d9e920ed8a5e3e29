"""The pumps' day, against the tariff."""

import numpy as np

from pipefront.evaluators.water.period_runs import HOUR
from pipefront.problems.views import Chart, Series
from pipefront.problems.water.operation.clock import on_24_hours, start_clock, stretches
from pipefront.problems.water.operation.pump_entries import pump_ids
from pipefront.problems.water.period.runs import PeriodRuns


def pump_charts(runs: PeriodRuns) -> list[Chart]:
    """Of the first design. The tariff is that of the pump that draws the most."""
    period, day = runs.period, runs.day
    network, pumps = period.network, pump_ids(period.network)
    if not pumps or not day.converged[0]:
        return []
    hours, flow = day.states.time[:, 0] / HOUR, 1000 * day.states.flow[:, 0]
    series = [Series(f"pump {p}", hours, flow[:, network.link_index[p]], "stacked") for p in pumps]
    main = int(np.argmax(day.span[:, 0] @ day.power[:, 0]))
    tariff = period.tariff
    if tariff.prices[main].any():
        minutes = np.arange(0, period.duration, 60)
        prices = tariff.price(main, minutes)
        firsts = [first for first, _ in stretches(prices)]
        shared = all(np.array_equal(other, tariff.prices[main]) for other in tariff.prices)
        name = "tariff" if shared else f"tariff of pump {pumps[main]}"
        times = np.append(minutes[firsts], period.duration) / HOUR
        series.append(
            Series(name, times, prices[[*firsts, -1]], "steps", backdrop="tariff (per kWh)")
        )
    begins = on_24_hours(start_clock(network))
    return [Chart("The pumps' day", f"time from {begins} (h)", "flow (L/s)", series)]
