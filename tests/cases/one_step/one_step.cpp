// A state that follows rho u + bend sin(2 u), seen through a normal, a Poisson or a gamma distribution.
#include <TMB.hpp>
template <class Type> Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_VECTOR_INDICATOR(keep, y);
  DATA_INTEGER(family);
  DATA_SCALAR(bend);
  PARAMETER(mean);
  PARAMETER_VECTOR(u);
  Type total = -dnorm(u(0), Type(0), Type(0.8), true);
  for (int t = 1; t < u.size(); t++)
    total -= dnorm(u(t), Type(0.7) * u(t - 1) + bend * sin(Type(2) * u(t - 1)), Type(0.5), true);
  for (int t = 0; t < y.size(); t++) {
    Type link = mean + u(t);
    if (family == 0) total -= keep(t) * dnorm(y(t), link, Type(0.3), true);
    if (family == 1) total -= keep(t) * dpois(y(t), exp(link), true);
    if (family == 2) total -= keep(t) * dgamma(y(t), Type(4), exp(link) / Type(4), true);
  }
  return total;
}
