"""Model files that between them set every option of every kind. A new option joins one of them."""

import numpy as np

TOTALS = {"indices": "indices.csv"}
MULTIPLIER = np.linspace(1, 1.2, 16).tolist()
OTHER_WEIGHT = [0.3, 0.7, 1.2, 1.7, 2.2, 2.6]
WEIGHTS = {"spawning_weight": OTHER_WEIGHT, "catch_weight": "weight.csv"}
WIDE_PRIOR = {"prior": {"distribution": "lognormal", "median": 3000.0, "sd": 0.3}}
GROWTH = {"linf": 80.0, "k": 0.3, "t0": -1.0, "length_weight_a": 1e-5, "length_weight_b": 3.0}
STEPS = {"prior": {"distribution": "normal", "mean": 0.0, "sd": 0.3}}

CASES = {
    "baranov": {
        "ages": [2, 7],
        "years": [2001, 2016],
        "fbar_ages": [3, 5],
        "max_f": 1.5,
        "data": TOTALS | {"catch": "catch.csv"},
        "biology": WEIGHTS | {"spawning_time": 0.4},
        "recruitment": {
            "steepness": 0.8,
            "sigma": 0.5,
            "ssb0": WIDE_PRIOR,
            "regimes": [2008],
            "bias_correction": False,
            "deviation_years": [2003, 2016],
        },
        "initial": {"estimated_ages": 3, "relative_numbers": {"start": 0.7}},
        "compositions": {"ages": {"likelihood": "multinomial", "sample_size": 100, "weight": 0.8}},
        "fleets": {
            "trawl": {
                "catch_multiplier": MULTIPLIER,
                "selectivity": [
                    {
                        "form": "free",
                        "ages": [2, 7],
                        "reference_age": 4,
                        "tied": [[4, 5], [6, 7]],
                        "smoothing": 0.5,
                    },
                    {"form": "logistic", "first_year": 2009, "midpoint": {"start": 2.7}, "slope": 2.0},
                ],
            },
            "line": {
                "weight": OTHER_WEIGHT,
                "selectivity": {
                    "form": "fixed",
                    "ages": [3, 6],
                    "values": [0.1, 0.5, 0.9, 1],
                    "below": "flat",
                },
                "age_compositions": {
                    "range": [3, 7],
                    "below": "drop",
                    "years": [2002, 2016],
                    "exclude_years": [2005],
                },
            },
        },
        "index_defaults": {"sigma": "pooled"},
        "indices": {
            "survey": {"units": "numbers", "by_age": [2, 5], "plus_group": True, "timing": 0.45},
            "bio": {
                "units": "mass",
                "weight": OTHER_WEIGHT,
                "selectivity": {"form": "fleet", "fleet": "trawl"},
                "year_weights": [{"years": [2010, 2012], "weight": 2.0}],
                "exclude_years": [2004],
            },
            "egg": {"units": "spawning_biomass", "sigma": 0.1, "additional_sd": 0.1, "autocorrelation": 0.3},
            "count": {"units": "numbers", "selectivity": {"form": "flat"}, "likelihood_weight": 0.0},
        },
    },
    "pope": {
        "ages": [0, 5],
        "catch_equation": "pope",
        "data": TOTALS | {"catch": "catch.csv", "catch_at_length": "catch_at_length.csv"},
        "biology": {"spawning_time": 0.3},
        "growth": GROWTH | {"cv": 0.15, "cv_old": 0.12},
        "lengths": {"range": [10, 80], "width": 10, "timing": 0.5},
        "recruitment": {"curve": "ricker", "steepness": 0.9, "shape": 1.2, "sigma": 0.5, "sum_to_zero": True},
        "initial": {"estimated_ages": 2, "phi": 0.2},
        "compositions": {
            "ages": {
                "likelihood": "dirichlet_multinomial",
                "values_are_counts": True,
                "theta": 1.0,
                "timing": 0.5,
            },
            "lengths": {"sigma": 0.1, "pool_below": 0.01, "above": "pool", "absent": "zero"},
        },
        "fleets": {
            "trawl": {
                "catch_cv": 0.05,
                "selectivity": {
                    "form": "double_logistic",
                    "rise_midpoint": {"start": 0.7},
                    "rise_slope": 2.0,
                    "fall_midpoint": 8.0,
                    "fall_slope": 0.7,
                    "prior_sd": 1.0,
                    "deviations": {"ages": [0, 1], "sd": 0.2, "block_years": 2, "years": [2005, 2016]},
                },
            },
            "line": {
                "catch_cv": 0.05,
                "selectivity": {
                    "form": "piecewise",
                    "lengths": [20, 50, 75],
                    "reference_length": 75,
                    "above": "flat",
                },
                "age_compositions": {"use": False},
            },
        },
        "indices": {
            "survey": {"units": "numbers", "by_age": [0, 4], "years": [2002, 2016]},
            "bio": {
                "units": "mass",
                "selectivity": {"form": "logistic", "over": "length", "midpoint": 20.0, "slope": 0.3},
            },
            "egg": {"units": "spawning_biomass", "catchability": 0.01, "sigma": 0.2},
            "count": {"use": False},
        },
    },
    "random deviations": {
        "data": {"catch": "catch.csv"},
        "catch_equation": "pope",
        "recruitment": {
            "steepness": 0.8,
            "sigma": {"start": 0.4},
            "random": True,
            "deviations": {"start": 0.0},
        },
        "initial": {"estimated_ages": 6},
        "fleets": {
            "trawl": {
                "selectivity": {"form": "logistic", "deviations": {"ages": [1, 1], "sd": 0.1, "random": True}}
            },
            "line": {"selectivity": {"form": "logistic"}},
        },
        "indices": {"survey": {"units": "numbers", "by_age": [1, 6]}},
    },
    "state-space": {
        "kind": "state-space",
        "ages": [0, 5],
        "years": [2001, 2016],
        "fbar_ages": [2, 4],
        "data": TOTALS,
        "biology": WEIGHTS | {"spawning_time": 0.5},
        "recruitment": {
            "curve": "beverton_holt",
            "steepness": 0.6,
            "sigma": {"start": 0.4},
            "ssb0": {"start": 4000.0},
        },
        "survival": {"sd": [0.2, 0.1, 0.1, 0.05, 0.05]},
        "fishing": {"groups": {"old": [3, 5]}, "sd": {"groups": "all"}, "correlation": 0.9},
        "catch": {
            "multiplier": MULTIPLIER,
            "sd": {"groups": {"older": [1, 5]}},
            "correlation": 0.2,
            "years": [2001, 2016],
            "exclude_years": [2007],
            "scaling": {"years": [2003, 2004], "ages": [0, 2], "by_year": True, "factor": {"start": 1.0}},
        },
        "indices": {
            "survey": {"by_age": [0, 3], "plus_group": True, "timing": 0.45, "correlation": 0.1},
            "bio": {"units": "mass", "ages": [1, 5], "years": [2003, 2016], "sd": 0.1},
            "egg": {"units": "spawning_biomass", "exclude_years": [2009], "catchability": {"start": 0.01}},
            "count": {"units": "numbers", "use": False},
        },
    },
    "random walk": {"kind": "state-space", "survival": {"sd": 0.05}, "fishing": {"correlation": 0.9}}
    | {"indices": {"survey": {"by_age": [1, 6]}}},
    "vpa": {
        "kind": "vpa",
        "years": [2001, 2016],
        "fbar_ages": [2, 4],
        "back_calculation": "baranov",
        "catch_multiplier": MULTIPLIER,
        "missing_catch": "zero",
        "zero_catch": 0.1,
        "data": TOTALS,
        "biology": WEIGHTS | {"spawning_time": 0.5},
        "terminal_f": {"ages": [1, 2, 4], "values": {"start": 0.3}, "selectivity": [0.1, 0.4, 0.8, 1, 1]},
        "f_ratio": {"values": [1.0, 1.1, 0.9], "changes": [2008, 2016]},
        "selectivity_penalty": {"years": 3, "sd": 0.5, "ages": [2, 4]},
        "index_defaults": {"sigma": "pooled"},
        "indices": {
            "survey": {"by_age": [1, 4], "plus_group": True, "timing": [0.25, 0.75], "exclude_years": [2004]},
            "bio": {
                "units": "mass",
                "ages": [2, 6],
                "selectivity": [0.8, 1, 1, 1, 1],
                "weight": OTHER_WEIGHT,
            },
            "egg": {
                "units": "spawning_biomass",
                "catchability": 0.01,
                "likelihood_weight": 0.5,
                "years": [2003, 2016],
            },
            "count": {"ages": [1, 6], "use": False},
        },
    },
    "xsa": {
        "kind": "xsa",
        "years": [2001, 2016],
        "fbar_ages": [2, 4],
        "back_calculation": "pope",
        "catch_multiplier": MULTIPLIER,
        "missing_catch": "zero",
        "tolerance": 1e-12,
        "max_iterations": 4000,
        "biology": WEIGHTS | {"spawning_time": 0.5},
        "catchability": {"plateau_age": 4, "power_to_age": 1, "min_se": 0.2},
        "shrinkage": {"f": True, "se": 1.0, "years": 3, "ages": 2, "population": True},
        "taper": {"use": True, "years": 30, "power": 2.0},
        "index_defaults": {"timing": [0.25, 0.75]},
        "indices": {
            "survey": {"by_age": [1, 5], "years": [2002, 2016], "exclude_years": [2006], "use": True}
        },
    },
    "stock": {
        "kind": "stock",
        "ages": [0, 5],
        "plus_group": True,
        "max_f": 2.5,
        "data": {
            "catch_numbers": "caught.csv",
            "landings_numbers": "landed.csv",
            "discards_numbers": "discarded.csv",
        },
        "biology": {
            "spawning_weight": OTHER_WEIGHT,
            "landings_weight": "weight.csv",
            "discards_weight": 0.2,
            "f_before_spawning": "share.csv",
            "m_before_spawning": [0.5, 0.5, 0.337, 0.337, 0.25, 0.25],
        },
    },
    "discards and penalties": {
        "fbar_weighting": "biomass",
        "high_f": {"above": 0.25, "penalty": 100.0},
        "data": TOTALS
        | {"catch": "catch.csv", "discards": "discards.csv", "discards_at_age": "discards_at_age.csv"},
        "recruitment": {
            "steepness": 0.8,
            "sigma": 0.5,
            "biology": "last_year",
            "likelihood_weight": 0.5,
            "log_mean_penalty": 0.5,
        },
        "initial": {
            "numbers": {"start": 300.0},
            "prior_sd": 0.5,
            "prior_median": [1000, 600, 350, 200, 130, 80],
            "log_mean_penalty": 1.0,
        },
        "compositions": {"ages": {"likelihood": "multinomial", "sample_size": 100}},
        "fleets": {
            "trawl": {
                "catch_cv": 0.05,
                "catch_offset": 0.1,
                "first_f": {"start": 0.2},
                "f_steps": STEPS,
                "selectivity": [
                    {"form": "logistic", "peak_at_one": True},
                    {
                        "form": "free",
                        "first_year": 2006,
                        "hold_reference": False,
                        "values": {"start": [0.2, 0.6, 1.2, 0.8, 0.7, 0.7]},
                        "prior_sd": [2, 1, 0.05, 0.1, 0.1, 0.1],
                    },
                    {"form": "fleet", "first_year": 2011, "fleet": "trawl", "block": 1},
                ],
                "discards": {
                    "released": [0.5, 0.3, 0.1, 0, 0, 0],
                    "mortality": 0.5,
                    "weight": OTHER_WEIGHT,
                    "cv": 0.3,
                    "likelihood_weight": 2.0,
                    "age_compositions": {"range": [1, 3], "above": "drop"},
                },
            },
            "line": {
                "catch_cv": 0.05,
                "likelihood_weight": 0.5,
                "ages": [2, 6],
                "selectivity": {"form": "logistic"},
            },
        },
        "indices": {
            "survey": {
                "units": "numbers",
                "by_age": [1, 5],
                "timing": [0.0, 1.0],
                "catchability": {"start": 0.01},
            },
            "bio": {
                "units": "mass",
                "ages": [2, 6],
                "selectivity": {"form": "fleet", "fleet": "trawl"},
                "sigma": 0.1,
                "catchability_steps": STEPS,
                "age_compositions": {"units": "mass", "use": False},
            },
        },
    },
}
