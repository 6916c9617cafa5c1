import pandapower as pp


def island() -> pp.pandapowerNet:
    raise NotImplementedError
