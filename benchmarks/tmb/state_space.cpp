// The state-space assessment with random-walk recruitment, written from docs/state-space.md.
// Positions count from zero. Observations are listed one by one, and series 0 is the catch.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(mortality);  // Matrices are by year and age.
  DATA_MATRIX(maturity);
  DATA_MATRIX(stock_weight);
  DATA_MATRIX(catch_weight);
  DATA_VECTOR(fbar_weights);
  DATA_IVECTOR(numbers_sd_of_age);
  DATA_IVECTOR(f_sd_of_age);
  DATA_VECTOR(log_observed);
  DATA_IVECTOR(series);
  DATA_IVECTOR(year);
  DATA_IVECTOR(age);
  DATA_IVECTOR(sd_place);
  DATA_IVECTOR(factor_place);  // Of a catch's scaling or a survey's catchability; -1 for none.
  DATA_VECTOR(timing);
  PARAMETER_VECTOR(log_positive);  // Every sd, catchability and scaling.
  PARAMETER(atanh_correlation);
  PARAMETER_MATRIX(log_numbers);
  PARAMETER_MATRIX(log_f);

  int years = mortality.rows(), ages = mortality.cols();
  vector<Type> positive = exp(log_positive);
  Type rho = tanh(atanh_correlation), spread = sqrt(1 - rho * rho), total = 0;
  matrix<Type> f = log_f.array().exp(), numbers = log_numbers.array().exp(), z = f + mortality;

  for (int y = 1; y < years; y++) {
    Type younger = 0;
    for (int a = 0; a < ages; a++) {
      Type sd = positive(f_sd_of_age(a)), change = log_f(y, a) - log_f(y - 1, a);
      total -= a ? dnorm(change, rho * sd * younger, sd * spread, true) : dnorm(change, Type(0), sd, true);
      younger = change / sd;
      Type expected = a ? log_numbers(y - 1, a - 1) - z(y - 1, a - 1) : log_numbers(y - 1, 0);
      if (a == ages - 1) expected = log(exp(expected) + exp(log_numbers(y - 1, a) - z(y - 1, a)));
      total -= dnorm(log_numbers(y, a), expected, positive(numbers_sd_of_age(a)), true);
    }
  }
  for (int i = 0; i < log_observed.size(); i++) {
    int y = year(i), a = age(i);
    Type factor = factor_place(i) < 0 ? Type(0) : log_positive(factor_place(i));
    Type predicted = log_numbers(y, a);
    if (series(i) == 0) predicted += log_f(y, a) + log((1 - exp(-z(y, a))) / z(y, a)) - factor;
    else predicted += factor - z(y, a) * timing(series(i));
    total -= dnorm(log_observed(i), predicted, positive(sd_place(i)), true);
  }

  vector<Type> ssb(years), biomass(years), landed(years), recruits = numbers.col(0), fbar = f * fbar_weights;
  ssb.setZero(), biomass.setZero(), landed.setZero();
  for (int y = 0; y < years; y++)
    for (int a = 0; a < ages; a++) {
      biomass(y) += numbers(y, a) * stock_weight(y, a);
      ssb(y) += numbers(y, a) * stock_weight(y, a) * maturity(y, a);
      landed(y) += numbers(y, a) * f(y, a) * (1 - exp(-z(y, a))) / z(y, a) * catch_weight(y, a);
    }
  ADREPORT(ssb);
  ADREPORT(recruits);
  ADREPORT(fbar);
  ADREPORT(biomass);
  ADREPORT(landed);
  return total;
}
