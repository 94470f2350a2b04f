"""Ring-downs of whole power systems, which the package tops simulates, with the eigenvalues that it finds for them."""

import importlib
import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import pmu_app

FAULT_S, CLEARED_S, SAMPLE_RATE = 1.0, 1.04, 1600


def system(name, without=(), machine_damping=None):
    """`without` has any of "pss", "avr" and "gov". A negative damping of the machines makes it unstable."""
    from tops.dynamic import PowerSystemModel

    model = importlib.import_module(f"tops.ps_models.{name}").load()
    header, *machines = model["generators"]["GEN"]
    for machine in machines if machine_damping else ():
        machine[header.index("D")] = machine_damping
    found = PowerSystemModel({key: value for key, value in model.items() if key not in without})
    found.init_dyn_sim()
    return found


def eigenmodes(power_system):
    """The frequency and the damping in % of each."""
    from tops.modal_analysis import PowerSystemModelLinearization

    linear = PowerSystemModelLinearization(power_system)
    linear.linearize()
    poles = np.linalg.eigvals(linear.a)
    return np.array([(each.imag / (2 * np.pi), -100 * each.real / abs(each)) for each in poles if each.imag > 0.5])


def ring_down(power_system, faulted_bus, seconds, admittance=1.0, snr_db=80, seed=0):
    """The three-phase waveforms at each generator's bus, through a brief and distant fault. Each is (n, 3)."""
    t, state, voltages = np.arange(round(seconds * 100) + 1) / 100, power_system.x_0.copy(), []
    buses, samples = (
        power_system.gen["GEN"].bus_idx_red["terminal"],
        np.arange(round(seconds * SAMPLE_RATE)) / SAMPLE_RATE,
    )
    for start, end, shunt in ((0, FAULT_S, 0), (FAULT_S, CLEARED_S, admittance), (CLEARED_S, seconds, 0)):
        power_system.y_bus_red_mod[buses[faulted_bus], buses[faulted_bus]] = shunt
        own = t[(t > start - 1e-9) & (t < end + 1e-9)]
        solved = solve_ivp(
            lambda t, x: power_system.ode_fun(t, x.copy()),
            own[[0, -1]],
            state,
            t_eval=own,
            rtol=1e-6,
            atol=1e-8,
            max_step=0.05,
        )
        state, at_buses = (
            solved.y[:, -1].copy(),
            [power_system.solve_algebraic(0, each)[buses] for each in solved.y.T.copy()],
        )
        voltages.append(CubicSpline(own, at_buses)(samples[(samples >= start) & (samples < end)]))
    carrier = np.exp(2j * np.pi * (power_system.f_n * samples[:, None] - np.arange(3) / 3))
    noise = 10 ** (-snr_db / 20) * np.random.default_rng(seed).standard_normal((len(buses), *carrier.shape))
    return 230 * (2**0.5 * (np.concatenate(voltages).T[:, :, None] * carrier).real + noise)


def modes_and_truth(power_system, faulted_bus, admittance, seed=0):
    """The modes in the frequencies that our estimator measures at up to ten buses, each with the nearest eigenmode."""
    truth, waves = eigenmodes(power_system), ring_down(power_system, faulted_bus, 21, admittance, seed=seed)
    results = [
        pmu_app.analyze(each, sample_rate=SAMPLE_RATE, nominal_voltage=230)
        for each in waves[:: math.ceil(len(waves) / 10)]
    ]
    values = np.column_stack([np.where(it.reports["quality"], np.nan, it.reports["frequency"]) for it in results])
    return [
        (
            mode,
            truth[
                np.argmin(np.hypot(truth[:, 0] - mode.frequency, (truth[:, 1] - mode.damping) / 100 * mode.frequency))
            ],
        )
        for mode in pmu_app.modes(values, power_system.f_n)
    ]
