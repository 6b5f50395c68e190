"""Building blocks that know no finance: checks, loops, small matrices.

These rules for fast kernels hold for XLA's CPU backend in JAX 0.10 and 0.12. Check a change with
`bench/run.py`.

- Keep one array for each entry of a 2 × 2 matrix, and the batch axes last for larger ones.
- `sin`, `cos`, `log` and `atan2` are scalar calls. `elementary` has vector forms.
- The fuser copies cheap chains into each of their users. `fusion` makes it store a value.
- Those two modules are the CPU's alone: `platforms` gives other back ends JAX's own forms.
- A function that uses `@` needs `@full_precision`, or a GPU may run it in TF32.
- A derivative rule that is needed, and not only quicker, is a `lasting_jvp`.
- A dynamic slice or a reshape fused into a kernel can stop it from vectorising.
- Compile time grows with the number of kernels, and each use of the default Riccati method in
  traced code compiles a closed form and its fallback.
"""
