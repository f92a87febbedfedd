"""The most profitable order that rarely runs out, on SimOpt's continuous newsvendor.

Needs `pip install simoptlib`.
"""

import numpy as np
from simopt.models.cntnv import CntNV

import simprune as sp


def main():
    study = sp.Study(
        sp.adapters.simopt(CntNV, fixed_factors={"Burr_c": 2, "Burr_k": 20}),
        systems=sp.grid(order_quantity=[0.1, 0.2, 0.32, 0.5]),
        constraints=[
            sp.AtMost("stockout", tolerance=0.05, fixed=0.25, support=(0, 1)),
            sp.AtLeast("profit", tolerance=0.05),
        ],
        batch=10,
        seed=1,
    )
    best = study.tighten({"profit": np.arange(-5, 8) / 10}, order="ranked")
    print(best)
    return best


if __name__ == "__main__":
    main()
