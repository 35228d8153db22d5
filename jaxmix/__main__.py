"""``python -m jaxmix``."""

from jaxmix.cli.main import main

main()
