#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  PARAMETER_VECTOR(X);
  PARAMETER(logr0);
  PARAMETER(logtheta);
  PARAMETER(logK);
  PARAMETER(logQ);
  PARAMETER(logR);
  int steps = y.size() - 1;
  vector<Type> before = X.head(steps), after = X.tail(steps);
  vector<Type> log_crowding = exp(logtheta) * (before - logK);
  vector<Type> expected = before + exp(logr0) * (Type(1) - exp(log_crowding));
  return -dnorm(after, expected, exp(logQ / 2), true).sum() - dnorm(y, X, exp(logR / 2), true).sum();
}
