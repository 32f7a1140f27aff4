"""The panels of McAvoy, Fraiman, Hauert, Wakeley and Nowak, with their captions' parameters."""

from qsd.model.baselines import Linear, Threshold
from qsd.model.model import Model

_DECLINING = Threshold(K=5000, r=-0.001)
_GROWING = Linear(K=5000, r=0.001, cK=1)

PRESETS = {
    "fig2": Model(Linear(K=100, r=0.01, cK=0.99), w=0.1, R=2, u=0),
    "fig3a": Model(_DECLINING, w=0, R=2, u=0.01),
    "fig3b": Model(_DECLINING, w=0.002, R=2, u=0.01),
    "fig3c": Model(_DECLINING, w=0.01, R=2, u=0.01),
    # Fig. 4 shows Fig. 3C's parameters at several K.
    "fig4": Model(Threshold(K=1000, r=-0.001), w=0.01, R=2, u=0.01),
    "fig5a": Model(_GROWING, w=0, R=2, u=0.01),
    "fig5b": Model(_GROWING, w=0.002, R=2, u=0.01),
    "fig5c": Model(_GROWING, w=0.01, R=2, u=0.01),
    "fig6": Model(Linear(K=1000, r=0.005, cK=1), w=0.01, R=1.5, u=0),
    "fig7": Model(Linear(K=2000, r=0.005, cK=0.995), w=0.005, R=2, u=1e-5),
}
