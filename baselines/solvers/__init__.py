"""The papers' algorithms as functions on arrays, usable with no environment.

    Paper A   fluid (EA, MEA, GEA), blocks (SA, RBEA, GRBEA, MEA+SA, GEA+SA), pf_mux
    Paper B   hard_qos (HQ, mixed), fluid (elastic), knapsack (the exact optimum)
    Paper C   dual_search (DIS), heuristic_search (HS, HSS), dual_bound
    Paper D   power_allocation (EPA, FPA, FPA-1), exhaustive (OPT)
    Paper E   time_sharing (TS, GS), power_control and power_prices (JTPC), feedback (QTSL), max_min (TUMM)
    Shi et al.   interference (WMMSE), for links that interfere

The other modules are what these share. `rrm_env.baselines.papers` runs the algorithms as schedulers.
"""
