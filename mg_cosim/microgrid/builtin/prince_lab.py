import pandapower as pp


def prince_lab() -> pp.pandapowerNet:
    raise NotImplementedError
