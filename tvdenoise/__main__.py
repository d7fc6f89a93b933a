"""``python -m tvdenoise``."""

from importlib import import_module

if __name__ == "__main__":
    # Imported by name, so that the library has no static dependency on the command.
    import_module("tvdenoise_cli.app").main()
