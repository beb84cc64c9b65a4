"""The eastern bluefin closed loop in NumPy, vectorised over simulations, with the solver of jaxassess."""

import numpy as np


def solve(p, numbers, catch):
    pairs = (p.yields[:, None] * p.selectivity[None]).reshape(25, 15)
    mortality, fleets = p.mortality[:, None], np.arange(5)
    mean = numbers * (-np.expm1(-mortality) / mortality)
    available = p.yields @ mean
    pressure = p.selectivity.T @ np.minimum(catch / available, p.max_f)
    removed = (p.yields / (2 + p.mortality / 3)) @ (mean * pressure)
    effort = np.minimum(catch / np.maximum(available - removed, available / 2), p.max_f)
    for _ in range(40):
        total = mortality + p.selectivity.T @ effort
        survival = np.exp(-total)
        mean = (1 - survival) / total
        available = p.yields @ (numbers * mean)
        implied = np.minimum(catch / available, p.max_f)
        jacobian = (pairs @ (numbers * (survival - mean) / total)).reshape(5, 5, -1)
        jacobian *= np.where(implied < p.max_f, implied / available, 0.0)[:, None]
        jacobian[fleets, fleets] += 1
        table, stable = np.concatenate([jacobian, (implied - effort)[:, None]], axis=1), True
        for row in fleets:
            stable = stable & (table[row, 0] > 0)
            scaled = table[row, 1:] / table[row, 0]
            table = table[:, 1:] - table[:, :1] * scaled
            table[row] = scaled
        before = effort
        effort = np.minimum(
            np.where(stable, np.maximum(effort + table[:, 0], implied / 2), 2 * implied), p.max_f
        )
        if (np.abs(effort - before) <= 1e-6 * np.maximum(effort, 1.0)).all():
            break
    return effort


def advise(p, values, logs, base):
    """Every simulation lacks the same years."""
    trends, ratios = [], []
    for index, target in enumerate(p.targets):
        seen = np.flatnonzero(~np.isnan(values[:, index, 0]))
        time = seen - seen.mean()
        trends += [time @ logs[seen, index] / (time @ time)] if seen.size > 1 else []
        ratios += [values[seen[seen >= 5], index].mean(axis=0) / target] if (seen >= 5).any() else []
    trend, ratio = np.mean(trends, axis=0), np.mean(ratios, axis=0)
    change = np.where(trend >= 0, p.slope_up, p.slope_down) * trend
    change += np.where(ratio >= 1, p.target_up, p.target_down) * (ratio - 1)
    tac = np.minimum(base * (1 + np.clip(change, -p.max_change, p.max_change)), p.cap)
    tac *= 1 - p.cut * np.clip((p.cut_starts - ratio) / (p.cut_starts - p.cut_full), 0, 1)
    return np.where(ratio < p.closure, 0.0, tac), np.where(ratio < p.closure, base, tac)


def run(p, noise):
    """`noise` has each simulation's start, recruitment and index errors down a column."""
    count, years = noise.shape[1], p.fixed_tac.size
    numbers = np.append(1.0, p.survivors)[:, None] * np.ones(count)
    numbers[:3] *= np.exp(p.start_sd[:3, None] * noise[:3])
    deviations = np.exp(p.sigma * noise[3 : 3 + years] - p.sigma**2 / 2)
    deviations[0] = numbers[0] * np.exp(-(p.sigma**2) / 2)
    errors = p.index_sd[:, None] * noise[3 + years :].reshape(years, 2, count)
    values, logs = np.empty((2, 10 + years, 2, count))
    values[:10], logs[:10] = p.past_indices[..., None], np.log(p.past_indices[..., None])
    ssb, catch, tac = np.empty((3, years, count))
    base = np.full(count, p.last_tac)
    for year in range(years):
        if np.isnan(p.fixed_tac[year]):
            tac[year], base = advise(p, values[year : year + 10], logs[year : year + 10], base)
        else:
            tac[year] = base = p.fixed_tac[year]
        d, h = (ssb[year - 1] if year else p.spawners) / p.ssb0[year], p.steepness
        numbers[0] = p.unfished_recruits[year] * deviations[year] * 4 * h * d / (1 - h + (5 * h - 1) * d)
        effort = solve(p, numbers, p.allocation[:, None] * tac[year])
        pressure = p.selectivity.T @ effort
        allowed = p.max_f / np.maximum(pressure.max(axis=0), p.max_f)
        total = p.mortality[:, None] + allowed * pressure
        half = np.exp(-total / 2)
        middle = numbers * half
        left = middle * half
        landed = allowed * (effort * (p.yields @ ((numbers - left) / total))).sum(axis=0)
        catch[year], ssb[year] = (
            np.where(landed >= tac[year] * (1 - 1e-9), tac[year], landed),
            p.fecundity @ middle,
        )
        logs[10 + year] = np.log([p.availability @ middle, p.catchability * ssb[year]]) + errors[year]
        values[10 + year] = np.exp(logs[10 + year])
        numbers[1:] = left[:-1]
        numbers[-1] += left[-1]
    first, relative = int(np.argmax(np.isnan(p.fixed_tac))), ssb / p.ssb0[:, None]
    before, after = catch[first - 1 : -1], catch[first:]
    change = np.where(before > 0, np.abs(after - before) / np.maximum(before, 1e-100), after > 0)
    risks = relative[first:].min(axis=0) < p.limit, (catch < tac).any(axis=0)
    return np.array(
        [after.mean(axis=0), change.mean(axis=0), ssb[-1], relative[-1], ssb[first:].min(axis=0), *risks]
    )
