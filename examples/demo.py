"""Analyse four bundled data sets, and show R's recorded answers beside ours. No R is needed."""

import sys

import smallsample as ss

ANALYSES = [
    ("pima", ss.firth, "diabetic ~ glu"),
    ("grewal", ss.glm, "cbind(responded, n - responded) ~ 0 + drug + drug:log_dose"),
    ("teratology", ss.glm, "cbind(survived, died) ~ treated"),
    ("depression", ss.firth, "cbind(high, low) ~ age * group"),
]


def main() -> int:
    agreed = True
    for name, model, formula in ANALYSES:
        fit = model(formula, ss.datasets.load(name))
        check = ss.crosscheck(fit, source="recorded")
        table = check.to_frame()
        shown = table[table["quantity"].isin(["estimate", "lower", "upper"])]
        versions = ", ".join(f"{tool} {version}" for tool, version in check.versions.items())
        print(f"===== {name} =====\n\n{fit.summary()}\n\nBeside R's recorded answers ({versions}):")
        print(shown[["quantity", "term", "python", "r", "difference"]].to_string(index=False))
        print(f"{int(table['agrees'].sum())} of {len(table)} numbers agree.\n")
        agreed &= check.agrees
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
