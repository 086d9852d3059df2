from ..runner import main
from . import (
    analysis,
    deaths,
    fixed_effects,
    forecasts,
    peers,
    reading,
    report,
    resampling,
    scaling,
    trial,
    waits,
)

if __name__ == "__main__":
    main(
        "Measure time and memory. Run it on an idle machine.",
        [
            analysis,
            fixed_effects,
            forecasts,
            peers,
            scaling,
            resampling,
            trial,
            deaths,
            report,
            waits,
            reading,
        ],
    )
