#include <TMB.hpp>

template <class Type>
Type misfit(vector<Type> residual, Type log_sd) {
  return Type(residual.size()) * log_sd + (residual * residual).sum() * exp(-2 * log_sd) / 2;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR(age);
  DATA_IVECTOR(tree);
  PARAMETER_VECTOR(u);
  PARAMETER_VECTOR(beta);
  PARAMETER(log_sigma);
  PARAMETER(log_sigma_u);
  vector<Type> youth = (Type(726) + beta(1) - age) / (Type(356) + beta(2));
  vector<Type> residual = y - (Type(192) + beta(0) + u(tree)) / (Type(1) + exp(youth));
  Type sigma = exp(log_sigma), sigma_u = exp(log_sigma_u);
  ADREPORT(sigma);
  ADREPORT(sigma_u);
  return misfit(residual, log_sigma) + misfit(u, log_sigma_u);
}
