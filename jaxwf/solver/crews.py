"""How many workers make one step of the grid."""

import math

import numpy as np

from jaxwf.model.demand import Demand
from jaxwf.solver.cases import OPEN, Cases
from jaxwf.solver.first_grid import extent
from jaxwf.solver.laws import each_period
from jaxwf.solver.options import Options
from jaxwf.solver.search import Best

# The widest first grid that is solved worker by worker, by (searching for capacities, with a setup cost).
WIDEST_EXACT = {(False, False): 1536, (False, True): 768, (True, False): 768, (True, True): 256}
# Once the answer is approximate anyway, a narrower grid costs little accuracy and saves much time.
WIDEST_IN_CREWS = {False: 768, True: 384}
# With staffing, by whether there are temps, for whom each level of staff lists its own requests.
WIDEST_WITH_STAFFING, IN_CREWS_WITH_STAFFING = {False: 768, True: 448}, 256
FEW_PERIODS = 12  # without temps, a horizon this short takes too few steps for staffing to call for crews
FEWEST_CREWS = 25  # per period's demand: coarser than this is no approximation worth having
SKETCH = 200  # steps of peak demand, which are enough to measure its spread
CREW_SIZES = [step * 10**power for power in range(7) for step in (1, 2, 4, 5)]


def choose_crew(stated: Cases, options: Options) -> int:
    """For cases that are counted in single workers: 1, wherever the exact problem is small enough."""
    return crew_for(stated.first_laws.demand, stated, options)


def crew_for(demand: Demand, stated: Cases, options: Options) -> int:
    """The same, if they had this demand."""
    laws, searching = stated.first_laws, bool(stated.searched.any())
    peak = max(law.level() for law in each_period(demand)) / laws.output
    if options.crew or peak < 2 * FEWEST_CREWS:
        return options.crew or 1
    rough = math.ceil(peak / SKETCH)
    below, above, _ = extent(demand, laws.output * rough, Options.tolerance)
    width = rough * (below * (not laws.lost_sales) + above + 1)
    widest, in_crews = WIDEST_EXACT[searching, bool(stated.costs.setup.any())], WIDEST_IN_CREWS[searching]
    if stated.staffing and ((temps := bool(laws.most_temps)) or not 0 < stated.horizon.max() <= FEW_PERIODS):
        widest, in_crews = min(widest, WIDEST_WITH_STAFFING[temps]), IN_CREWS_WITH_STAFFING
    if width <= widest:
        return 1
    sizes = [size for size in CREW_SIZES if size * FEWEST_CREWS <= peak]
    return next((size for size in sizes if size * min(widest, in_crews) >= width), sizes[-1])


def in_workers(best: Best, stated: Cases, crew: int) -> Best:
    """Answers found in crews, with capacities in workers. Approximate answers claim no bound."""
    return best._replace(
        permanent=np.where(stated.permanent == OPEN, crew * best.permanent, stated.permanent),
        contracted=np.where(stated.contracted == OPEN, crew * best.contracted, stated.contracted),
        bound=best.bound if crew == 1 else np.full(len(stated), np.nan),
    )
