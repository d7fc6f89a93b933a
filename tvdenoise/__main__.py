"""``python -m tvdenoise``."""

from importlib import import_module

if __name__ == "__main__":
    # By name, since the command depends on the library and not the other way round.
    import_module("tvdenoise_cli.app").main()
