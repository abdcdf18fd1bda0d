import psoopf as po


class Centred(po.PSO):
    c3: float = 0.5

    def pull(self, s, rand):
        centre = s.own_best.mean(axis=-2, keepdims=True)
        return super().pull(s, rand) + self.c3 * rand() * (centre - s.x)
