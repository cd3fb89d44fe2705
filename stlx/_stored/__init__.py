"""Opens what earlier releases pickled. Nothing else knows the old names and the old fields."""

from stlx._stored import format1, format2_logs, format2_monitors  # noqa: F401
