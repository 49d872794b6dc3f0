"""What follows a fit: FLIC and FLAC, tests of terms, selection, profiles, pooling, prediction."""

from smallsample.models.extensions.comparison import anova
from smallsample.models.extensions.corrected import FlacFit, FlicFit, flac, flic
from smallsample.models.extensions.pooling import (
    PooledLimits,
    PooledProfile,
    clip_confint,
    clip_profile,
    pvr_confint,
)
from smallsample.models.extensions.prediction import (
    Prediction,
    TermPrediction,
    predict_interval,
    predict_terms,
)
from smallsample.models.extensions.profiles import ProfileCurve, profile
from smallsample.models.extensions.selection import Selection, backward, forward
from smallsample.models.extensions.single_terms import add1, drop1
from smallsample.models.extensions.tables import TermTests

__all__ = [
    "FlacFit",
    "FlicFit",
    "PooledLimits",
    "PooledProfile",
    "Prediction",
    "ProfileCurve",
    "Selection",
    "TermPrediction",
    "TermTests",
    "add1",
    "anova",
    "backward",
    "clip_confint",
    "clip_profile",
    "drop1",
    "flac",
    "flic",
    "forward",
    "predict_interval",
    "predict_terms",
    "profile",
    "pvr_confint",
]
