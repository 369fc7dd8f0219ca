#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(design);
  DATA_IVECTOR(vertex);
  DATA_VECTOR(log_time);
  DATA_VECTOR(died);
  DATA_VECTOR(mass);
  DATA_SPARSE_MATRIX(stiffness);
  DATA_VECTOR(spectrum);
  PARAMETER_VECTOR(x);
  PARAMETER_VECTOR(beta);
  PARAMETER(log_tau);
  PARAMETER(log_kappa);
  PARAMETER(log_omega);
  Type kappa2 = exp(2 * log_kappa), omega = exp(log_omega);
  // The same formula as in examples/tmb_examples.py. GMRF() would tape a Cholesky factor, and be far slower.
  vector<Type> noise = stiffness * x;
  noise += kappa2 * mass * x;
  vector<Type> sd = sqrt(mass), determinant = mass * (kappa2 + spectrum);
  Type field = dnorm(noise, Type(0), sd, true).sum() + log(determinant).sum();
  vector<Type> log_rate = design * beta;
  log_rate += x(vertex) / exp(log_tau);
  vector<Type> log_cumulative = log_rate + omega * log_time;
  Type rho = sqrt(Type(8) / kappa2);
  ADREPORT(rho);
  return (exp(log_cumulative) - died * (log_cumulative + log_omega - log_time)).sum() - field;
}
