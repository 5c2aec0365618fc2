// An SIR fitted to those in bed (two states), or an SEIR fitted to daily reports (four).
functions {
  vector slope(real t, vector y, vector p, data real population) {
    if (rows(y) == 2) {
      real infections = p[1] * y[1] * y[2] / population;
      return [-infections, infections - p[2] * y[2]]';
    }
    real infections = p[1] * y[1] * y[3] / population;
    real onsets = p[2] * y[2];
    return [-infections, infections - onsets, onsets - p[3] * y[3], onsets]';
  }

  array[] vector by_rk4(vector start, data int days, data int steps, vector p, data real population) {
    array[days] vector[rows(start)] path;
    vector[rows(start)] y = start;
    real h = 1.0 / steps;
    for (day in 1:days) {
      for (step in 1:steps) {
        vector[rows(y)] k1 = slope(0, y, p, population);
        vector[rows(y)] k2 = slope(0, y + h / 2 * k1, p, population);
        vector[rows(y)] k3 = slope(0, y + h / 2 * k2, p, population);
        vector[rows(y)] k4 = slope(0, y + h * k3, p, population);
        y += h / 6 * (k1 + k4 + 2 * (k2 + k3));
      }
      path[day] = y;
    }
    return path;
  }
}
data {
  int days;
  array[days] int counts;
  real population;
  int steps;  // of RK4 a day, or 0 for Stan's own adaptive solver
  int size;  // of the model's parameters. The log of the spread comes after them
  vector[size] lowest;
  vector[size] highest;
  vector[size + 1] centre;
  matrix[size + 1, size + 1] factor;
}
transformed data {
  array[days] real times = linspaced_array(days, 1, days);
}
parameters {
  vector[size + 1] white;
}
transformed parameters {
  vector[size + 1] z = centre + factor * white;
}
model {
  vector[size] p = lowest + (highest - lowest) .* inv_logit(z[1:size]);
  real log_spread = z[size + 1];
  vector[size == 2 ? 2 : 4] start = size == 2 ? [population - 1, 1]' : [population - 2 * p[5], p[5], p[5], 0]';
  vector[size == 2 ? 2 : 3] rates = p[1:(size == 2 ? 2 : 3)];
  array[days] vector[rows(start)] path;
  vector[days] expected;
  if (steps) {
    path = by_rk4(start, days, steps, rates, population);
  } else {
    path = ode_rk45_tol(slope, start, 0, times, 1e-4, 1e-3, 10000, rates, population);
  }
  target += sum(log_inv_logit(z[1:size]) + log1m_inv_logit(z[1:size]));
  if (size == 2) {
    p[1] ~ normal(2, 1);
    p[2] ~ normal(0.4, 0.5);
    target += 2 * log_spread - 5 * exp(2 * log_spread);
    expected = to_vector(path[:, 2]);
  } else {
    p[1:3] ~ lognormal(log([0.5, 1.0 / 3, 0.2]), [0.5, 0.2, 0.2]);
    p[4] ~ beta(2, 4);
    p[5] ~ lognormal(log(20), 1);
    log_spread ~ normal(log(0.2), 0.7);
    expected = p[4] * (to_vector(path[:, 4]) - append_row(0, to_vector(path[1:days - 1, 4])));
  }
  counts ~ neg_binomial_2(fmax(expected, 1e-3), exp(-2 * log_spread));
}
