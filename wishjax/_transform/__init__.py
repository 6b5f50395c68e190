"""The Wishart process and the Riccati equation behind its Laplace transform."""
