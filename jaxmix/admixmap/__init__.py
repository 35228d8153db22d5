"""ADMIXMAP's options and result files, translated to and from jaxmix's own."""
