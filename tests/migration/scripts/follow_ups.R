# Absence from school: a known theta, single terms, influence and simulated responses.
library(MASS)
free <- glm.nb(Days ~ Eth + Age, quine)
dropterm(free, test = "Chisq")
held <- glm(Days ~ Eth + Age, negative.binomial(free$theta), quine)
summary(held)
summary(influence.measures(held))
car::outlierTest(held)
draws <- simulate(free, 2) # not ported
glm(draws$sim_1 ~ quine$Eth, poisson)
plots <- aov(yield ~ block + N * P, npk)
model.tables(plots, "means")
dummy.coef(plots)
proj(plots) # not ported
alias(plots)
multcomp::glht(plots, emmeans::emm(pairwise ~ block))
