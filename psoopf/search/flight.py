import math

import numpy as np

from psoopf.compiled import kernel, lean

P = dict(
    n0=2.0,
    nmin=16,
    elite=0.15,
    w=0.0,
    cr0=0.9,
    f0=0.5,
    learn=0.1,
    share=0.5,
    gain=0.1,
    rho0=0.01,
    crfix=-1,
    seedn=0.5,
    seeds=0.3,
    back=1,
    mut=0.0,
    arch=0,
    shrink=1.0,
    tol=1e-9,
    endshare=0.5,
    bounce=0.0,
)


@lean
def _uniform(seed):
    seed[0] += np.uint64(0x9E3779B97F4A7C15)
    z = seed[0]
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def propose(best, vel, order, n, x, fs, crs, mf, mcr, seed, elite, w, mut, arch, na, bounce):
    D = best.shape[1]
    for k in range(n):
        i = order[k]
        f = -1.0
        while f <= 0:
            f = mf + 0.1 * math.tan(math.pi * (_uniform(seed) - 0.5))
        f = min(f, 1.0)
        cr = min(1.0, max(0.0, mcr + 0.25 * (_uniform(seed) + _uniform(seed) - 1)))
        fs[k], crs[k] = f, cr
        e = order[int(_uniform(seed) * max(2, elite * n))]
        a = int(_uniform(seed) * n)
        b = int(_uniform(seed) * (n + na - 1))
        b += b >= a
        pa = best[order[a]]
        pb = best[order[b]] if b < n else arch[b - n]
        for d in range(D):
            v = best[i, d] + w * vel[i, d] + f * (best[e, d] - best[i, d] + pa[d] - pb[d])
            if v < 0:
                v = bounce * best[i, d]
            if v > 1:
                v = 1 - bounce * (1 - best[i, d])
            x[k, d] = v
        if cr < 1:
            d = int(math.log(1 - _uniform(seed)) / math.log(max(cr, 1e-9)))
            while d < D:
                x[k, d] = best[i, d]
                d += 1 + int(math.log(1 - _uniform(seed)) / math.log(max(cr, 1e-9)))
        if _uniform(seed) < mut:
            d = int(_uniform(seed) * D)
            x[k, d] = min(1.0, max(0.0, x[k, d] + (2 * _uniform(seed) - 1) * 10 ** (-2 * _uniform(seed))))


def search_coupled(run, particles):
    from types import SimpleNamespace

    p = SimpleNamespace(**P)
    D = run.dimension
    n0 = particles or int(max(p.nmin, p.n0 * math.sqrt(run.budget / 10)) // 8 * 8)
    seed = run.rng.integers(2**63, size=1).astype(np.uint64)
    s = run.evaluate(run.initial(n0))
    best, cost, viol = s.x.copy(), s.cost.copy(), s.violation.copy()
    rho = run.problem.penalty * p.rho0
    if run.problem.guess is not None and p.seedn:
        m = int(p.seedn * n0)
        g = run.problem.guess
        x = np.clip(g + p.seeds * run.rng.random((m, 1)) * run.rng.standard_normal((m, D)) * 0.3, 0, 1)
        x[0] = g
        s = run.evaluate(x)
        worst = np.argsort(cost + rho * viol)[-m:]
        best[worst], cost[worst], viol[worst] = s.x, s.cost, s.violation
    vel = np.zeros_like(best)
    mf, mcr = p.f0, p.cr0
    order = np.arange(n0)
    fs, crs = np.empty(n0), np.empty(n0)
    arch = np.empty((n0, D))
    na = 0
    it = 0
    while True:
        t = run.progress
        n = max(p.nmin, int(n0 + (p.nmin - n0) * t * p.shrink) // 8 * 8)
        fit = cost + rho * viol
        order = order[np.argsort(fit[order], kind="stable")][:n]
        x = np.empty((n, D))
        na = min(na, int(n * p.arch))
        propose(best, vel, order, n, x, fs, crs, mf, mcr, seed, p.elite, p.w, p.mut, arch, na, p.bounce)
        s = run.evaluate(x)
        new = s.cost + rho * s.violation
        won = new < fit[order]
        i = order[won]
        vel[order] *= 0.5
        if won.any():
            gain = np.minimum(fit[i], 1e300) - new[won]
            gain = np.ones(len(i))
            f, c = fs[:n][won], crs[:n][won]
            mf += p.learn * ((gain * f * f).sum() / (gain * f).sum() - mf)
            mcr += p.learn * ((gain * c).sum() / gain.sum() - mcr)
            if p.crfix >= 0:
                mcr = p.crfix
            if p.arch:
                for j in i:
                    if na < int(n * p.arch):
                        arch[na] = best[j]
                        na += 1
                    else:
                        arch[run.rng.integers(na)] = best[j]
            xs = (s.x if p.back else x)[won]
            vel[i] = xs - best[i]
            best[i], cost[i], viol[i] = xs, s.cost[won], s.violation[won]
        share = (viol[order] == 0).mean()
        want = p.share + (p.endshare - p.share) * t
        rho *= math.exp(p.gain * (want - share))
        rho = min(rho, run.problem.penalty * 1e3)
        it += 1
        if P.get("log") and it % P["log"] == 0:
            k = order[0]
            print(
                it,
                run.spent,
                n,
                f"{cost[k]:.4f} {viol[k]:.2e} share {share:.2f} rho {rho / run.problem.penalty:.2e} F {mf:.2f} CR {mcr:.2f} won {won.mean():.2f} sd {best[order].std(0).mean():.4f} inf {np.isinf(s.cost).mean():.2f}",
            )
