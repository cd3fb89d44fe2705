"""Find how to drive the first of five cars so that the last falls too far behind, and say why."""

from _common import options, save
from _problems import CARS, CARS_BOUNDS, CARS_DT, chasing_cars

import stlx


def main() -> None:
    chosen, phi = options(__file__, __doc__, seed=True), CARS["CC1"]
    bug = stlx.falsify(phi, chasing_cars, CARS_BOUNDS, batched=False, dt=CARS_DT, seed=chosen.seed)
    print(bug)
    print(stlx.explain(phi, bug.data, dt=CARS_DT))
    save(stlx.plot(phi, bug.data, dt=CARS_DT), chosen.out)


if __name__ == "__main__":
    main()
