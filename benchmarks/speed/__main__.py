from ..runner import main
from . import peers, reading, resampling, scaling

if __name__ == "__main__":
    main(
        "Measure time and memory. Run it on an idle machine.", [peers, scaling, resampling, reading]
    )
