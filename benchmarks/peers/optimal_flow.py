"""Times pandapower's optimal power flow on SimBench's rural grid, where PV overloads it."""

import time

import numpy as np
import pandapower as pp
import simbench

net = simbench.get_simbench_net("1-LV-rural1--2-sw")
profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
sunniest = profiles["sgen", "p_mw"].sum(axis=1).nlargest(7).index
net.trafo["max_loading_percent"] = net.line["max_loading_percent"] = 100.0
net.trafo["shift_degree"] = 0.0  # with a phase shift, it does not converge
net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
net.storage["in_service"] = net.load["controllable"] = net.ext_grid["controllable"] = False
net.sgen["controllable"], net.storage["controllable"] = True, False
net.sgen[["min_p_mw", "min_q_mvar", "max_q_mvar"]] = 0.0, -0.01, 0.01
net.ext_grid[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = -1.0, 1.0, -1.0, 1.0
pp.create_poly_cost(net, 0, "ext_grid", cp1_eur_per_mw=100)
seconds = []
for step in sunniest:
    for table, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")):
        net[table][column] = profiles[table, column].loc[step]
    net.sgen["max_p_mw"] = net.sgen["p_mw"]
    began = time.process_time()
    pp.runopp(net, init="pf")
    seconds.append(time.process_time() - began)
    assert net.res_trafo["loading_percent"].max() > 99, "the transformer's limit does not bind"
print(np.median(seconds))
