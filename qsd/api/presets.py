"""`qsd.preset`."""

from typing import Any

from qsd.errors import InputError
from qsd.model.presets import PRESETS
from qsd.process.presets import NAMES, from_gallery


def preset(name: str) -> Any:
    """Return the `Model` of one of the paper's panels, or a `Process` from the gallery.

    The panels are fig2, fig3a–c, fig4, fig5a–c, fig6 and fig7. The gallery has allee, annihilation,
    catastrophes, groups, loners, measles, ricker, rock-paper-scissors and sis.
    """
    key = name.strip().lower().replace("_", "-") if isinstance(name, str) else None
    if key in PRESETS:
        return PRESETS[key]
    if key in NAMES:
        return from_gallery(key)
    raise InputError(f"Unknown preset {name!r}. Choose from {', '.join([*PRESETS, *NAMES])}.")
