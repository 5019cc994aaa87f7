"""Size a reactor and its cooler, which are then operated for an uncertain rate constant and heat transfer coefficient.

The recycle flow and the reactor's temperature are recourse. Five balances determine the states, and the cooling water's
return temperature has no formula.

Global optimum: not certified, since SCIP cannot take its states.

Provenance: Halemane and Grossmann's design problem, with the data of the tutorial in PyROS's manual. The values for a
nominal objective are printed there, and PyROS gives the static worst case. The affine worst case is that of a grid of
scenarios; PyROS, which allows violations of 1e-4 of a constraint's size, ends at 9953.24.
"""

import pyomo.environ as pyo

from pyomo_sip import Box, robustify

VALUES = {(0, "nominal"): 10064.11, (1, "nominal"): 9855.95, (0, "worst"): 10454.74, (1, "worst"): 9955.10}
VALUE = VALUES[1, "nominal"]

FEED, FEED_TEMPERATURE, CONVERSION, CONCENTRATION = 45.36, 333.0, 0.9, 3.204
ACTIVATION, HEAT_OF_REACTION, CAPACITY = 555.6, 23260.0, 167.4
WATER_TEMPERATURE, WATER_CAPACITY, APPROACH = 300.0, 4.184, 11.1
LOWER, UPPER = (9.5, 1553.25), (10.5, 1716.75)


def nominal() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("reactor_cooler")
    m.rate = pyo.Param(initialize=10, mutable=True)
    m.transfer = pyo.Param(initialize=1635, mutable=True)
    m.volume = pyo.Var(bounds=(0, 20), initialize=20)
    m.area = pyo.Var(bounds=(0, 10), initialize=10)
    m.recycle = pyo.Var(initialize=50)
    m.hot = pyo.Var(bounds=(311, 389), initialize=389)
    m.holdup = pyo.Var(bounds=(0, None), initialize=5.3)
    m.duty = pyo.Var(initialize=5.2e5)
    m.cooled = pyo.Var(bounds=(311, 389), initialize=326)
    m.warmed = pyo.Var(bounds=(301, 355), initialize=350)
    m.water = pyo.Var(initialize=2500)

    m.cost = pyo.Objective(expr=691.2 * m.volume**0.7 + 873.6 * m.area**0.6 + 7.056 * m.recycle + 1.76 * m.water)
    reacted, hot_end, cold_end = FEED * CONVERSION, m.hot - m.warmed, m.cooled - WATER_TEMPERATURE
    m.reaction = pyo.Constraint(expr=m.holdup * m.rate * pyo.exp(-ACTIVATION / m.hot) * CONCENTRATION == reacted)
    m.heat = pyo.Constraint(expr=m.duty + FEED * CAPACITY * (m.hot - FEED_TEMPERATURE) == HEAT_OF_REACTION * reacted)
    m.process_side = pyo.Constraint(expr=m.duty == m.recycle * CAPACITY * (m.hot - m.cooled))
    m.water_side = pyo.Constraint(expr=m.duty == m.water * WATER_CAPACITY * (m.warmed - WATER_TEMPERATURE))
    m.exchange = pyo.Constraint(
        expr=m.duty == m.area * m.transfer * (hot_end - cold_end) / (pyo.log(hot_end) - pyo.log(cold_end))
    )
    m.fits = pyo.Constraint(expr=m.holdup <= m.volume)
    m.cools = pyo.Constraint(expr=m.hot - m.cooled >= 1)
    m.hot_approach = pyo.Constraint(expr=hot_end >= APPROACH)
    m.cold_approach = pyo.Constraint(expr=cold_end >= APPROACH)
    return m


def build(degree: int = 1, objective: str = "nominal") -> pyo.ConcreteModel:
    m = nominal()
    states = [m.holdup, m.duty, m.cooled, m.warmed, m.water]
    robustify(m, [m.rate, m.transfer], Box(LOWER, UPPER), [m.recycle, m.hot], states, degree, objective)
    return m
