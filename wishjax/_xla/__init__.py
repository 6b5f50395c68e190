"""Every custom primitive, fusion hint and compiler option, and JAX's private names."""
