"""R's functions that analysis scripts call and that have no port, each with what to use instead."""

ABSENT = {
    "case_names": "use the index of fitted",
    "durbinWatsonTest": "use dwtest with alternative='two.sided', whose p-value is not simulated",
    "esticon": "use glht, or linearHypothesis",
    "friedman_test": "use scipy.stats.friedmanchisquare",
    "gamma_shape": "glm with method='brglmFit' and type='ML' has its reciprocal as dispersion",
    "kappa": "use numpy.linalg.cond of model_matrix, or vif",
    "ks_test": "use scipy.stats.kstest",
    "labels": "use terms",
    "logtrans": "compare the residuals of lm fits with the response transformed",
    "proj": "use model_tables, or predict with type='terms'",
    "qr": "use numpy.linalg.qr of model_matrix",
    "refitML": "a glmer fit is by maximum likelihood already",
    "se_contrast": "use emmeans and contrast",
    "wald_test": "use linearHypothesis",
}
