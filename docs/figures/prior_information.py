"""Draw the design of docs/prior-information.md."""

from pathlib import Path

import smallsample as ss


def main() -> None:
    figure = ss.ciuupi_design(-0.707, df=8).plot()[0].figure
    figure.savefig(Path(__file__).parents[1] / "images" / "prior-design.png", dpi=80)


if __name__ == "__main__":
    main()
