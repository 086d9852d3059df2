from ..runner import main
from . import analysis, peers, reading, resampling, scaling

if __name__ == "__main__":
    main(
        "Measure time and memory. Run it on an idle machine.",
        [analysis, peers, scaling, resampling, reading],
    )
