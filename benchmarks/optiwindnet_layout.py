"""Lays out a farm with OptiWindNet, for array_cables.py. It reads JSON, and prints JSON as its last line.

It runs in an environment of its own, because OR-Tools and highspy cannot share a process.
"""

import json
import sys
import time

import networkx as nx
import numpy as np
from optiwindnet.api import MILPRouter, WindFarmNetwork
from optiwindnet.constraints import NetworkConstraints

farm = json.load(sys.stdin)
network = WindFarmNetwork(
    cables=farm["capacity"],
    turbinesC=np.array(farm["turbines"], dtype=float),
    substationsC=np.array(farm["substations"], dtype=float),
    constraints=NetworkConstraints("branched", "straight", max_feeders=farm["max_feeders"]),
)
began_s = time.monotonic()
options = {"threads": farm["threads"]}
network.optimize(router=MILPRouter("ortools.cp_sat", farm["seconds"], mip_gap=0, solver_options=options))
seconds = time.monotonic() - began_s
# Turbines count from 0, and the one substation is -1.
cables = [(int(turbine), int(towards)) for turbine, towards in nx.bfs_predecessors(network.S, -1)]
print(json.dumps({"cables": cables, "seconds": seconds}))
