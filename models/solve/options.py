"""Sets of HiGHS options."""

Options = dict[str, bool | int | float | str]

# On cascades, exact edge weights save no iterations and make each one half as dear again.
DEVEX: Options = {"simplex_dual_edge_weight_strategy": 1}
# For a MILP with a tight relaxation, on which these cost more than they find.
FAST_MIP_OPTIONS: Options = {
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# For a MILP that is worth a look, and not a proof.
NODE_LIMITED_OPTIONS = FAST_MIP_OPTIONS | {"mip_max_nodes": 20, "mip_pscost_minreliable": 0}
