"""Interior point, pandapower's own OPF, equal incremental cost, and the polish."""
