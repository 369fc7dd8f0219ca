#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(y);
  DATA_IVECTOR(year);
  DATA_IVECTOR(vertex);
  DATA_SPARSE_MATRIX(C);
  DATA_SPARSE_MATRIX(G);
  DATA_SPARSE_MATRIX(G2);
  PARAMETER_MATRIX(field);
  PARAMETER(mean);
  PARAMETER(log_kappa);
  PARAMETER(log_tau);
  PARAMETER(atanh_rho);
  Type kappa2 = exp(2 * log_kappa), rho = tanh(atanh_rho), nll = 0;
  Eigen::SparseMatrix<Type> Q = exp(2 * log_tau) * (kappa2 * kappa2 * C + 2 * kappa2 * G + G2);
  density::GMRF_t<Type> space(Q);
  nll += space(vector<Type>(field.row(0)));
  for (int t = 1; t < field.rows(); t++) {
    vector<Type> innovation = field.row(t) - rho * field.row(t - 1);
    nll += space(innovation / sqrt(1 - rho * rho)) + Type(field.cols()) * log(1 - rho * rho) / 2;
  }
  for (int i = 0; i < y.size(); i++) nll -= dpois(y(i), exp(mean + field(year(i), vertex(i))), true);
  return nll;
}
