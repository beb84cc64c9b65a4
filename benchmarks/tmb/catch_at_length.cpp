// The eastern bluefin model as a TMB user would write it: Baranov's equations with F solved from the
// catch, double logistic selectivity at length, and only the observed cells in the likelihood.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(mortality);
  DATA_VECTOR(fecundity);
  DATA_VECTOR(stock_weight);
  DATA_VECTOR(midpoints);
  DATA_VECTOR(length_weight);
  DATA_MATRIX(key);           // age, length
  DATA_SCALAR(steepness);
  DATA_SCALAR(sigma_r);
  DATA_INTEGER(iterations);   // the fewest that bring the objective within 1e-8 of its limit
  DATA_MATRIX(landings);      // year, fleet
  DATA_IMATRIX(fleet_curve);  // year, fleet
  DATA_IVECTOR(fbar_ages);
  DATA_VECTOR(start_shares);
  DATA_IMATRIX(curve_place);  // curve, parameter: its place in x, or -1 for curve_value
  DATA_MATRIX(curve_value);
  DATA_IVECTOR(is_log);
  DATA_IVECTOR(deviation_place);
  DATA_IVECTOR(start_place);
  DATA_INTEGER(phi_place);
  DATA_IVECTOR(prior_place);
  DATA_VECTOR(prior_log_median);
  DATA_VECTOR(prior_sd);
  DATA_VECTOR(index_log);
  DATA_IVECTOR(index_series);
  DATA_IVECTOR(index_year);
  DATA_IVECTOR(index_curve);  // -1 for spawning biomass
  DATA_IVECTOR(index_in_mass);
  DATA_IVECTOR(row_year);
  DATA_IVECTOR(row_curve);
  DATA_IVECTOR(row_series);
  DATA_IMATRIX(cell_of);      // row, length: -1 for none
  DATA_VECTOR(cell_log);
  DATA_IVECTOR(cell_row);
  DATA_SCALAR(composition_weight);
  PARAMETER_VECTOR(x);

  int years = landings.rows(), fleets = landings.cols(), ages = mortality.size();
  int lengths = midpoints.size(), curves = curve_place.rows();
  vector<Type> p = x;
  for (int i = 0; i < p.size(); i++)
    if (is_log(i)) p(i) = exp(x(i));
  Type nll = 0, ssb0 = p(0);
  for (int i = 0; i < prior_place.size(); i++)
    nll -= dnorm(log(p(prior_place(i))), prior_log_median(i), prior_sd(i), true);

  matrix<Type> L(curves, lengths), S(curves, ages), SW(curves, ages);
  S.setZero();
  SW.setZero();
  for (int c = 0; c < curves; c++) {
    vector<Type> v(4);  // the rise's midpoint and slope, then the fall's
    for (int i = 0; i < 4; i++) v(i) = curve_place(c, i) < 0 ? curve_value(c, i) : p(curve_place(c, i));
    for (int l = 0; l < lengths; l++) {
      L(c, l) = 1 / ((1 + exp(-v(1) * (midpoints(l) - v(0)))) * (1 + exp(v(3) * (midpoints(l) - v(2)))));
      for (int a = 0; a < ages; a++) {
        if (asDouble(key(a, l)) < 1e-18) continue;
        Type share = L(c, l) * key(a, l);
        S(c, a) += share;
        SW(c, a) += share * length_weight(l);
      }
    }
  }

  vector<Type> most(curves);  // F stops at 3 on the best selected age
  for (int c = 0; c < curves; c++) most(c) = 3 / max(vector<Type>(S.row(c)));

  vector<Type> survival = exp(-mortality), N(ages), mixed(ages);
  N(0) = 1;
  for (int a = 1; a < ages; a++) N(a) = N(a - 1) * survival(a - 1);
  N(ages - 1) /= 1 - survival(ages - 1);
  Type r0 = ssb0 / (N * sqrt(survival) * fecundity).sum();
  mixed.setZero();
  for (int f = 0; f < fleets; f++) {
    vector<Type> own = S.row(fleet_curve(0, f));
    mixed += start_shares(f) * own / max(own);
  }
  vector<Type> fished = survival * (1 - p(phi_place) * mixed / max(mixed));
  for (int a = 0; a < ages; a++)
    N(a) = a < start_place.size() ? r0 * N(a) * p(start_place(a)) : N(a - 1) * fished(a - 1);
  N(ages - 1) /= 1 - fished(ages - 1);

  vector<Type> ssb(years), recruits(years), biomass(years), fbar(years), F(fleets), Z(ages), mean(ages);
  vector<Type> unfished_mean = (1 - survival) / mortality;
  matrix<Type> middle(years, ages);
  for (int y = 0; y < years; y++) {
    recruits(y) = N(0);
    biomass(y) = (N * stock_weight).sum();
    mean = N * unfished_mean;
    for (int i = 0; i <= iterations; i++) {
      Z = mortality;
      for (int f = 0; f < fleets; f++) {
        if (asDouble(landings(y, f)) == 0) continue;
        int c = fleet_curve(y, f);
        Type available = 0;
        for (int a = 0; a < ages; a++) available += SW(c, a) * mean(a);
        F(f) = landings(y, f) / available;
        F(f) = CppAD::CondExpLt(F(f), most(c), F(f), most(c));
        for (int a = 0; a < ages; a++) Z(a) += F(f) * S(c, a);
      }
      if (i < iterations) mean = N * (1 - exp(-Z)) / Z;
    }
    vector<Type> half = exp(-Z / Type(2)), mid = N * half;
    middle.row(y) = mid;
    ssb(y) = (mid * fecundity).sum();
    fbar(y) = 0;
    for (int i = 0; i < fbar_ages.size(); i++) fbar(y) += (Z(fbar_ages(i)) - mortality(fbar_ages(i))) / fbar_ages.size();
    if (y + 1 == years) break;
    for (int a = 1; a < ages; a++) N(a) = mid(a - 1) * half(a - 1);
    N(ages - 1) += mid(ages - 1) * half(ages - 1);
    Type d = ssb(y) / ssb0, deviation = p(deviation_place(y));
    N(0) = r0 * 4 * steepness * d / (1 - steepness + (5 * steepness - 1) * d) * exp(deviation - sigma_r * sigma_r / 2);
    nll += deviation * deviation / (2 * sigma_r * sigma_r);
  }

  int series = index_series.maxCoeff() + 1, observations = index_log.size();
  vector<Type> error(observations), log_q(series), count(series), spread(series);
  log_q.setZero();
  count.setZero();
  spread.setZero();
  for (int i = 0; i < observations; i++) {
    int y = index_year(i), c = index_curve(i);
    Type available = c < 0 ? ssb(y) : Type(0);
    for (int a = 0; c >= 0 && a < ages; a++) available += (index_in_mass(i) ? SW(c, a) : S(c, a)) * middle(y, a);
    error(i) = index_log(i) - log(available);
    log_q(index_series(i)) += error(i);
    count(index_series(i)) += 1;
  }
  log_q /= count;
  for (int i = 0; i < observations; i++) {
    Type residual = error(i) - log_q(index_series(i));
    spread(index_series(i)) += residual * residual;
  }
  nll += (count * (log(vector<Type>(spread / count)) + Type(1))).sum() / 2;

  // Numbers at length are shared by the fleets, so they are formed once a year.
  matrix<Type> at_length(years, lengths);
  at_length.setZero();
  for (int y = 0; y < years; y++)
    for (int a = 0; a < ages; a++)
      for (int l = 0; l < lengths; l++)
        if (asDouble(key(a, l)) >= 1e-18) at_length(y, l) += middle(y, a) * key(a, l);
  int rows = row_year.size(), cells = cell_log.size(), groups = row_series.maxCoeff() + 1;
  vector<Type> predicted(cells), total(rows), squares(groups), used(groups);
  predicted.setZero();
  total.setZero();
  squares.setZero();
  used.setZero();
  for (int r = 0; r < rows; r++)
    for (int l = 0; l < lengths; l++)
      if (cell_of(r, l) >= 0) predicted(cell_of(r, l)) += at_length(row_year(r), l) * L(row_curve(r), l);
  for (int i = 0; i < cells; i++) total(cell_row(i)) += predicted(i);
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
