#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(log_catch);
  DATA_MATRIX(log_index);
  PARAMETER_MATRIX(log_n);
  PARAMETER_MATRIX(log_f);
  PARAMETER_VECTOR(log_sd);
  PARAMETER(atanh_rho);
  PARAMETER(log_q);
  int years = log_n.rows(), ages = log_n.cols();
  vector<Type> sd = exp(log_sd);
  matrix<Type> covariance(ages, ages);
  covariance.fill(tanh(atanh_rho) * sd(0) * sd(0));
  for (int a = 0; a < ages; a++) covariance(a, a) = sd(0) * sd(0);
  density::MVNORM_t<Type> fishing_step(covariance);
  Type nll = 0;
  for (int t = 0; t < years; t++) {
    vector<Type> n = log_n.row(t), f = log_f.row(t), z = exp(f) + Type(0.2);
    for (int a = 0; a < ages; a++) {
      nll -= dnorm(log_catch(t, a), n(a) + f(a) - log(z(a)) + log(1 - exp(-z(a))), sd(2), true);
      nll -= dnorm(log_index(t, a), n(a) + log_q - z(a) / 2, sd(2), true);
    }
    if (t + 1 == years) break;
    vector<Type> next_f = log_f.row(t + 1), left = n - z;
    nll += fishing_step(next_f - f);
    for (int a = 0; a < ages; a++) {
      Type expected = a == 0 ? n(0) : a + 1 < ages ? left(a - 1) : log(exp(left(a - 1)) + exp(left(a)));
      nll -= dnorm(log_n(t + 1, a), expected, sd(1), true);
    }
  }
  return nll;
}
