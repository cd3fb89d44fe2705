"""Adapters: autodiff, device placement and faster primitives. Installed as `stlx_backends`."""
