"""Two IDAES flowsheets. Each is solved at its nominal point by our solver, so IDAES's binaries are not needed."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.properties.examples.saponification_reactions import SaponificationReactionParameterBlock
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.unit_models import CSTR, Flash, Heater
from pyomo.network import Arc

from pyomo_sip import Box, robustify


@dataclass
class Flowsheet:
    model: Any
    decisions: list[Any]
    uncertain: list[Any]
    ranges: list[tuple[float, float]]

    def __post_init__(self) -> None:
        pyo.TransformationFactory("network.expand_arcs").apply_to(self.model)
        pyo.assert_optimal_termination(pyo.SolverFactory("sip_anneal").solve(self.model, starts=1))

    def robust(self) -> Any:
        robustify(self.model, self.uncertain, Box(*zip(*self.ranges, strict=True)), decisions=self.decisions)
        return self.model


def drum() -> Flowsheet:
    """Benzene and toluene are heated and let down into a drum. The least duty that sends 0.3 mol/s overhead."""
    m = pyo.ConcreteModel("drum")
    fs = m.fs = FlowsheetBlock(dynamic=False)
    fs.thermo = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    fs.heater, fs.drum = Heater(property_package=fs.thermo), Flash(property_package=fs.thermo)
    fs.pipe = Arc(source=fs.heater.outlet, destination=fs.drum.inlet)
    feed, duty = fs.heater.inlet, fs.heater.heat_duty[0]
    feed.flow_mol.fix(1)
    feed.temperature.fix(340)
    feed.pressure.fix(1.5e5)
    feed.mole_frac_comp.fix(0.5)
    fs.drum.heat_duty.fix(0)
    fs.drum.deltaP.fix(-5e4)
    duty.bounds, duty.value = (0, 4e4), 1.4e4
    m.overhead = pyo.Constraint(expr=fs.drum.control_volume.properties_out[0].flow_mol_phase["Vap"] >= 0.3)
    m.cost = pyo.Objective(expr=duty / 1000)
    return Flowsheet(m, [duty], [feed.flow_mol[0], feed.temperature[0]], [(0.9, 1.1), (335, 345)])


def tanks(count: int = 5) -> Flowsheet:
    """An ester is saponified in a row of stirred tanks. The least volume that leaves 5 mol/m³ of it."""
    m = pyo.ConcreteModel("tanks")
    fs = m.fs = FlowsheetBlock(dynamic=False)
    fs.thermo = SaponificationParameterBlock()
    fs.kinetics = SaponificationReactionParameterBlock(property_package=fs.thermo)
    packages = {"property_package": fs.thermo, "reaction_package": fs.kinetics}
    fs.tank = CSTR(range(count), has_equilibrium_reactions=False, has_heat_of_reaction=True, **packages)
    fs.pipe = Arc(range(count - 1), rule=lambda fs, i: (fs.tank[i].outlet, fs.tank[i + 1].inlet))
    feed, volumes = fs.tank[0].inlet, [tank.volume[0] for tank in fs.tank.values()]
    feed.flow_vol.fix(1e-3)
    feed.temperature.fix(303)
    feed.pressure.fix(101325)
    for name, amount in {"H2O": 55388, "NaOH": 100, "EthylAcetate": 100, "SodiumAcetate": 1, "Ethanol": 1}.items():
        feed.conc_mol_comp[0, name].fix(amount)
    for volume in volumes:
        volume.bounds, volume.value = (1e-5, 0.1), 1e-3
    m.residue = pyo.Constraint(expr=fs.tank[count - 1].outlet.conc_mol_comp[0, "EthylAcetate"] <= 5)
    m.cost = pyo.Objective(expr=1000 * sum(volumes))
    return Flowsheet(m, volumes, [feed.flow_vol[0], feed.temperature[0]], [(9e-4, 1.1e-3), (299, 307)])
