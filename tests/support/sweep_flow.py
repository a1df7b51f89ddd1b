"""An AC power flow by backward and forward sweeps, which shares no code with the product."""

import numpy as np


def sweep(branches, power_mva, source_pu=1.0, shunts_mvar=None, base_kv=10):
    """`branches` are (from, to, r_ohm, x_ohm), parents first, and `power_mva` what each bus draws.

    Gives each bus's voltage, each branch's current as MVA at 1 pu, and the apparent power at the source.
    """
    root, shunts_mvar = branches[0][0], shunts_mvar or {}
    voltage = dict.fromkeys([root, *(to for _, to, *_ in branches)], complex(source_pu))
    for _ in range(200):
        current = {
            bus: np.conj(power_mva.get(bus, 0) / volts) + 1j * shunts_mvar.get(bus, 0) * volts
            for bus, volts in voltage.items()
        }
        for start, end, *_ in reversed(branches):
            current[start] += current[end]
        before = dict(voltage)
        for start, end, r_ohm, x_ohm, *_ in branches:
            voltage[end] = voltage[start] - complex(r_ohm, x_ohm) / base_kv**2 * current[end]
        if max(abs(voltage[bus] - before[bus]) for bus in voltage) < 1e-11:
            magnitudes = [{bus: abs(each) for bus, each in by_bus.items()} for by_bus in (voltage, current)]
            return *magnitudes, abs(current[root]) * source_pu
    raise AssertionError("the sweeps do not converge")
