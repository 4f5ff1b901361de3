"""Named sets of HiGHS options."""

Options = dict[str, bool | int | float | str]

# Devex pricing for the dual simplex method. On cascades, exact steepest-edge weights save no
# iterations, and make each iteration take half as long again.
DEVEX: Options = {"simplex_dual_edge_weight_strategy": 1}

# The interior point method, with crossover to a basis.
INTERIOR_POINT: Options = {"solver": "ipx"}

# For a MILP with a tight relaxation, where restarts and these heuristics cost more than they find.
FAST_MIP_OPTIONS: Options = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}

# For a sub-MILP that need not be solved to optimality. Most of its gain comes from the cuts and
# heuristics of the root node, so more nodes and strong branching add much time and little else.
NODE_LIMITED_OPTIONS = FAST_MIP_OPTIONS | {"mip_max_nodes": 20, "mip_pscost_minreliable": 0}
