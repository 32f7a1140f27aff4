"""The release, and how to get another."""

# The name qsd on PyPI is another project's, at 0.1.2. Staying above that keeps `pip install -U`
# from replacing this one, and no message may advise installing by the bare name.
__version__ = "0.7.0"

UPGRADE = "Upgrade qsd, with `pip install .` in an updated clone."


def with_extra(name: str) -> str:
    return f'Run `pip install ".[{name}]"` in the clone that qsd came from'
