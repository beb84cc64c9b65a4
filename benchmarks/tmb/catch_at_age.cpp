// The western bluefin model as a TMB user would write it: Pope's equations, free selectivity at age,
// closed-form q and sigma, and only the observed cells in the likelihood.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(mortality);
  DATA_VECTOR(fecundity);
  DATA_VECTOR(stock_weight);
  DATA_VECTOR(catch_weight);
  DATA_SCALAR(steepness);
  DATA_SCALAR(sigma_r);
  DATA_MATRIX(landings);      // year, fleet
  DATA_IMATRIX(fleet_curve);  // year, fleet
  DATA_IVECTOR(fbar_ages);
  DATA_IMATRIX(node_of);      // curve, age: -2 for zero, -1 for one, or a place in log_selectivity
  DATA_VECTOR(index_log);
  DATA_IVECTOR(index_series);
  DATA_IVECTOR(index_year);
  DATA_IVECTOR(index_curve);  // -1 for spawning biomass
  DATA_IVECTOR(row_year);
  DATA_IVECTOR(row_curve);
  DATA_IVECTOR(row_series);
  DATA_IMATRIX(cell_of);      // row, age: -1 for none
  DATA_VECTOR(cell_log);
  DATA_IVECTOR(cell_row);
  DATA_SCALAR(composition_weight);
  PARAMETER(log_ssb0);
  PARAMETER_VECTOR(deviations);
  PARAMETER_VECTOR(log_selectivity);

  int years = landings.rows(), fleets = landings.cols(), ages = mortality.size();
  vector<Type> nodes = exp(log_selectivity), half = exp(-mortality / Type(2));
  matrix<Type> S(node_of.rows(), ages), SW(node_of.rows(), ages);
  for (int c = 0; c < S.rows(); c++)
    for (int a = 0; a < ages; a++) {
      S(c, a) = node_of(c, a) >= 0 ? nodes(node_of(c, a)) : Type(node_of(c, a) + 2);
      SW(c, a) = S(c, a) * catch_weight(a);
    }

  Type ssb0 = exp(log_ssb0), nll = 0;
  vector<Type> N(ages);
  N(0) = 1;
  for (int a = 1; a < ages; a++) N(a) = N(a - 1) * half(a - 1) * half(a - 1);
  N(ages - 1) /= 1 - half(ages - 1) * half(ages - 1);
  Type r0 = ssb0 / (N * half * fecundity).sum();
  N *= r0;

  vector<Type> ssb(years), recruits(years), biomass(years), fbar(years), harvest(ages);
  matrix<Type> middle(years, ages), surveyed(years, ages);
  for (int y = 0; y < years; y++) {
    recruits(y) = N(0);
    biomass(y) = (N * stock_weight).sum();
    vector<Type> mid = N * half;
    ssb(y) = (mid * fecundity).sum();
    harvest.setZero();
    for (int f = 0; f < fleets; f++) {
      if (asDouble(landings(y, f)) == 0) continue;
      int c = fleet_curve(y, f);
      Type available = 0;
      for (int a = 0; a < ages; a++)
        if (node_of(c, a) > -2) available += SW(c, a) * mid(a);
      Type rate = landings(y, f) / available;
      for (int a = 0; a < ages; a++)
        if (node_of(c, a) > -2) harvest(a) += rate * S(c, a);
    }
    vector<Type> left(ages);
    for (int a = 0; a < ages; a++) {
      // The usual smooth floor on survival, which is idle at the optimum.
      Type kept = 1 - harvest(a), floor = 0.1;
      nll += CppAD::CondExpLt(kept, floor, Type(1000) * (kept - floor) * (kept - floor), Type(0));
      kept = CppAD::CondExpLt(kept, floor, floor / (2 - kept / floor), kept);
      harvest(a) = 1 - kept;
      middle(y, a) = mid(a);
      surveyed(y, a) = mid(a) * (1 + kept) / 2;
      left(a) = mid(a) * kept * half(a);
    }
    fbar(y) = 0;
    for (int i = 0; i < fbar_ages.size(); i++) fbar(y) -= log(1 - harvest(fbar_ages(i))) / fbar_ages.size();
    if (y + 1 == years) break;
    for (int a = 1; a < ages; a++) N(a) = left(a - 1);
    N(ages - 1) += left(ages - 1);
    Type d = ssb(y) / ssb0;
    N(0) = r0 * 4 * steepness * d / (1 - steepness + (5 * steepness - 1) * d) *
           exp(deviations(y) - sigma_r * sigma_r / 2);
  }
  nll += (deviations * deviations).sum() / (2 * sigma_r * sigma_r);

  int series = index_series.maxCoeff() + 1, observations = index_log.size();
  vector<Type> error(observations), log_q(series), count(series);
  log_q.setZero();
  count.setZero();
  for (int i = 0; i < observations; i++) {
    int y = index_year(i), c = index_curve(i);
    Type available = c < 0 ? ssb(y) : Type(0);
    for (int a = 0; c >= 0 && a < ages; a++)
      if (node_of(c, a) > -2) available += S(c, a) * surveyed(y, a);
    error(i) = index_log(i) - log(available);
    log_q(index_series(i)) += error(i);
    count(index_series(i)) += 1;
  }
  log_q /= count;
  for (int i = 0; i < observations; i++) error(i) -= log_q(index_series(i));
  nll += Type(observations) / 2 * (log((error * error).sum() / observations) + 1);

  int rows = row_year.size(), cells = cell_log.size(), groups = row_series.maxCoeff() + 1;
  vector<Type> predicted(cells), total(rows), squares(groups), used(groups);
  predicted.setZero();
  total.setZero();
  squares.setZero();
  used.setZero();
  for (int r = 0; r < rows; r++)
    for (int a = 0; a < ages; a++) {
      if (node_of(row_curve(r), a) == -2) continue;
      Type caught = middle(row_year(r), a) * S(row_curve(r), a);
      total(r) += caught;
      if (cell_of(r, a) >= 0) predicted(cell_of(r, a)) += caught;
    }
  for (int i = 0; i < cells; i++) {
    Type residual = cell_log(i) - log(predicted(i) / total(cell_row(i)));
    squares(row_series(cell_row(i))) += exp(cell_log(i)) * residual * residual;
    used(row_series(cell_row(i))) += 1;
  }
  nll += composition_weight * ((used * (log(vector<Type>(squares / used)) + Type(1))).sum() - cell_log.sum()) / 2;

  vector<Type> relative_ssb = ssb / ssb0;
  ADREPORT(ssb);
  ADREPORT(recruits);
  ADREPORT(biomass);
  ADREPORT(fbar);
  ADREPORT(relative_ssb);
  return nll;
}
