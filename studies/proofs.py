"""Proved brackets on E[τ] for the paper's panels, as a Markdown table.

    python studies/proofs.py [PANEL ...]

It takes about 12 minutes, and the largest panel that is within reach needs 10 GB.
"""

import sys

import qsd

PANELS = {
    "2": qsd.preset("fig2"),
    **{f"3{x}": qsd.preset(f"fig3{x}") for x in "ABC"},
    **{f"4, K = {K}": qsd.preset("fig4").replace(K=K) for K in (1000, 2500, 10_000)},
    **{f"5{x}": qsd.preset(f"fig5{x}") for x in "ABC"},
    "6A": qsd.preset("fig6").replace(w=0),  # defectors alone pay nothing and gain nothing
    "6B, 6C": qsd.preset("fig6"),
    "7": qsd.preset("fig7"),
}


def row(name):
    try:
        proof = qsd.prove(PANELS[name])
    except qsd.LimitError as error:
        return name, "out of reach", str(error).partition(", and the limit")[0]
    bounds = str(proof).partition("between ")[2].partition(" generations")[0]
    checked = f"{proof.states:,} {'sizes' if 'sizes' in proof.classes else 'states'}"
    return name, bounds, " ".join([checked, *proof.warnings])


if __name__ == "__main__":
    print("| Panel | E[τ] lies between | Checked on |\n| --- | --- | --- |")
    for name in sys.argv[1:] or PANELS:
        print("|", " | ".join(row(name)), "|", flush=True)
