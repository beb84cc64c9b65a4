// The eastern bluefin closed loop in plain C++, one simulation at a time, with the same Newton solver
// for F and the same stopping rule as jaxassess. Its start is simpler, since the better one saves it nothing.
// Sizes are constants, which helps the compiler.
#include <algorithm>
#include <cmath>
#include <random>

constexpr int A = 15, F = 5, T = 25, I = 2, W = 10;

struct Inputs {
  double survivors[A - 1], spawners, mortality[A], selectivity[F][A], yields[F][A], fecundity[A];
  double ssb0[T], unfished_recruits[T], steepness, sigma, start_sd[A], availability[A], catchability;
  double index_sd[I], past_indices[W][I], allocation[F], fixed_tac[T], last_tac, max_f, limit;
  double targets[I], slope_up, slope_down, target_up, target_down, max_change, cap;
  double cut, cut_starts, cut_full, closure;
};

static void solve(const Inputs& in, const double* N, const double* first_mean, const double* C, double* effort) {
  double B[F][A];
  for (int f = 0; f < F; f++) {
    double available = 0;
    for (int a = 0; a < A; a++) available += (B[f][a] = in.yields[f][a] * N[a]) * first_mean[a];
    effort[f] = std::min(C[f] / available, in.max_f);
  }
  for (int step = 0; step < 40; step++) {
    double mean[A], slope[A], J[F][F + 1], implied[F];
    for (int a = 0; a < A; a++) {
      double Z = in.mortality[a];
      for (int f = 0; f < F; f++) Z += effort[f] * in.selectivity[f][a];
      double survival = std::exp(-Z), inverse = 1 / Z;
      mean[a] = (1 - survival) * inverse;
      slope[a] = (survival - mean[a]) * inverse;
    }
    for (int f = 0; f < F; f++) {
      double available = 0, weighted[A];
      for (int a = 0; a < A; a++) available += B[f][a] * mean[a], weighted[a] = B[f][a] * slope[a];
      implied[f] = std::min(C[f] / available, in.max_f);
      double response = implied[f] < in.max_f ? implied[f] / available : 0;
      for (int g = 0; g < F; g++) {
        double competition = 0;
        for (int a = 0; a < A; a++) competition += weighted[a] * in.selectivity[g][a];
        J[f][g] = (f == g) + response * competition;
      }
      J[f][F] = implied[f] - effort[f];
    }
    bool stable = true, moving = false;
    for (int p = 0; p < F; p++) {
      stable &= J[p][p] > 0;
      double inverse = 1 / J[p][p];
      for (int g = p + 1; g <= F; g++) J[p][g] *= inverse;
      for (int f = 0; f < F; f++)
        for (int g = p + 1; f != p && g <= F; g++) J[f][g] -= J[f][p] * J[p][g];
    }
    for (int f = 0; f < F; f++) {
      double moved = std::min(stable ? std::max(effort[f] + J[f][F], implied[f] / 2) : 2 * implied[f], in.max_f);
      moving |= std::fabs(moved - effort[f]) > 1e-6 * std::max(moved, 1.0);
      effort[f] = moved;
    }
    if (!moving) break;
  }
}

static double advise(const Inputs& in, const double (*values)[I], const double (*logs)[I], double& base) {
  double trend = 0, trends = 0, ratio = 0, ratios = 0;
  for (int i = 0; i < I; i++) {
    double n = 0, t = 0, tt = 0, y = 0, ty = 0, total = 0, recent = 0;
    for (int k = 0; k < W; k++) {
      if (std::isnan(values[k][i])) continue;
      n++, t += k, tt += k * k, y += logs[k][i], ty += k * logs[k][i];
      if (k >= W - 5) total += values[k][i], recent++;
    }
    if (n > 1) trend += (n * ty - t * y) / (n * tt - t * t), trends++;
    if (recent > 0) ratio += total / recent / in.targets[i], ratios++;
  }
  trend /= std::max(trends, 1.0);
  ratio = ratios > 0 ? ratio / ratios : 1;
  double change = (trend >= 0 ? in.slope_up : in.slope_down) * trend + (ratio >= 1 ? in.target_up : in.target_down) * (ratio - 1);
  double tac = std::min(base * (1 + std::clamp(change, -in.max_change, in.max_change)), in.cap);
  tac *= 1 - in.cut * std::clamp((in.cut_starts - ratio) / (in.cut_starts - in.cut_full), 0.0, 1.0);
  return ratio < in.closure ? 0 : base = tac;
}

// `noise` holds each simulation's normal numbers (start, recruitment, indices), or is null to draw them here.
extern "C" void run(const Inputs* inputs, int simulations, const double* noise, double* statistics) {
  const Inputs& in = *inputs;
  std::mt19937_64 engine(1);
  std::normal_distribution<double> normal;
  double first_mean[A], past_logs[W][I];
  for (int a = 0; a < A; a++) first_mean[a] = (1 - std::exp(-in.mortality[a])) / in.mortality[a];
  for (int k = 0; k < W; k++)
    for (int i = 0; i < I; i++) past_logs[k][i] = std::log(in.past_indices[k][i]);
  for (int s = 0; s < simulations; s++) {
    const double* z = noise ? noise + s * (A + T + T * I) : nullptr;
    double N[A], values[W + T][I], logs[W + T][I], ssb = in.spawners, tac = in.last_tac, base = tac, last = 0;
    double total = 0, change = 0, lowest = INFINITY, least = INFINITY, judged = 0, short_of = 0;
    std::copy(&in.past_indices[0][0], &in.past_indices[0][0] + W * I, &values[0][0]);
    std::copy(&past_logs[0][0], &past_logs[0][0] + W * I, &logs[0][0]);
    for (int a = 0; a < A; a++)
      N[a] = (a ? in.survivors[a - 1] : 1) * (in.start_sd[a] > 0 ? std::exp(in.start_sd[a] * (z ? z[a] : normal(engine))) : 1);
    for (int y = 0; y < T; y++) {
      bool by_rule = std::isnan(in.fixed_tac[y]);
      tac = by_rule ? advise(in, values + y, logs + y, base) : base = in.fixed_tac[y];
      double d = ssb / in.ssb0[y], h = in.steepness, C[F], effort[F], pressure[A], peak = 0;
      double deviation = y ? std::exp(in.sigma * (z ? z[A + y] : normal(engine)) - in.sigma * in.sigma / 2)
                           : N[0] * std::exp(-in.sigma * in.sigma / 2);
      N[0] = in.unfished_recruits[y] * deviation * 4 * h * d / (1 - h + (5 * h - 1) * d);
      for (int f = 0; f < F; f++) C[f] = in.allocation[f] * tac;
      solve(in, N, first_mean, C, effort);
      for (int a = 0; a < A; a++) {
        pressure[a] = 0;
        for (int f = 0; f < F; f++) pressure[a] += effort[f] * in.selectivity[f][a];
        peak = std::max(peak, pressure[a]);
      }
      double allowed = in.max_f / std::max(peak, in.max_f), landed = 0, seen = 0, left[A];
      ssb = 0;
      for (int a = 0; a < A; a++) {
        double Z = in.mortality[a] + allowed * pressure[a], half = std::exp(-Z / 2), mass = 0;
        for (int f = 0; f < F; f++) mass += effort[f] * in.yields[f][a];
        landed += allowed * mass * N[a] * (1 - half * half) / Z;
        ssb += in.fecundity[a] * N[a] * half;
        seen += in.availability[a] * N[a] * half;
        left[a] = N[a] * half * half;
      }
      for (int a = 1; a < A; a++) N[a] = left[a - 1];
      N[A - 1] += left[A - 1];
      for (int i = 0; i < I; i++) {
        double error = in.index_sd[i] * (z ? z[A + T + y * I + i] : normal(engine));
        values[W + y][i] = std::exp(logs[W + y][i] = std::log(i ? in.catchability * ssb : seen) + error);
      }
      if (landed >= tac * (1 - 1e-9)) landed = tac; else short_of = 1;
      if (by_rule) {
        judged++, total += landed;
        change += last > 0 ? std::fabs(landed - last) / last : landed > 0;
        lowest = std::min(lowest, ssb), least = std::min(least, ssb / in.ssb0[y]);
      }
      last = landed;
    }
    double row[] = {total / judged, change / judged, ssb, ssb / in.ssb0[T - 1], lowest, double(least < in.limit), short_of};
    std::copy(row, row + 7, statistics + 7 * s);
  }
}
