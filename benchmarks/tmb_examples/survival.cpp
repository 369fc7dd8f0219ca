#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(design);
  DATA_IVECTOR(vertex);
  DATA_VECTOR(log_time);
  DATA_VECTOR(died);
  DATA_SPARSE_MATRIX(mass);
  DATA_SPARSE_MATRIX(stiffness);
  DATA_SPARSE_MATRIX(squared_stiffness);
  PARAMETER_VECTOR(x);
  PARAMETER_VECTOR(beta);
  PARAMETER(log_tau);
  PARAMETER(log_kappa);
  PARAMETER(log_omega);
  Type kappa2 = exp(2 * log_kappa), omega = exp(log_omega);
  Eigen::SparseMatrix<Type> precision = kappa2 * kappa2 * mass + 2 * kappa2 * stiffness + squared_stiffness;
  vector<Type> log_rate = design * beta;
  log_rate += x(vertex) / exp(log_tau);
  vector<Type> log_cumulative = log_rate + omega * log_time;
  Type rho = sqrt(Type(8) / kappa2);
  ADREPORT(rho);
  return density::GMRF(precision)(x) + (exp(log_cumulative) - died * (log_cumulative + log_omega - log_time)).sum();
}
