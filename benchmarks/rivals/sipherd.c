/* SIPHERD by RK4 with cubic Hermite history, for lags of whole days. LANES problems go at once. */
#include <stdlib.h>

#if LANES == 1
typedef double real;
#else
typedef double real __attribute__((vector_size(8 * LANES), aligned(8)));
#endif

enum { ALPHA, BETA, DELTA, NU_0, NU_1, MU_0, TESTS, SIGMA, TAU, N, I_0, H_0, R_0, D_0, T_R, T_D };
enum { S, E, I, P, H, R, D, C, STATES };
typedef struct { real alpha, beta, delta, nu, mu, sigma, tau; } Rates;

static inline void slope(real *k, const real *y, const Rates *p, real per_person, real to_recover, real to_die) {
    real infections = y[S] * per_person * (p->alpha * (y[E] + y[P]) + p->beta * y[I] + p->delta * y[H]);
    real detections = p->mu * (y[E] + y[P]) + p->nu * y[I];
    k[S] = -infections;
    k[E] = infections - (p->mu + 0.272) * y[E];
    k[I] = 0.2 * y[E] - (p->nu + 0.07) * y[I];
    k[P] = 0.072 * y[E] - (p->mu + 0.1) * y[P];
    k[H] = detections - p->sigma * to_recover - p->tau * to_die;
    k[R] = 0.07 * y[I] + 0.1 * y[P] + p->sigma * to_recover;
    k[D] = p->tau * to_die;
    k[C] = detections;
}

/* numbers is [count, axes, LANES], and out is [count, days + 1, STATES, LANES]. */
void solve_many(long count, long axes, long days, long steps, const long *slots, const double *given,
                const real *numbers, real *restrict out) {
#define AT(row, day) (slots[(row) * (days + 1) + (day)] < 0 ? zero + given[(row) * (days + 1) + (day)] \
                                                            : numbers[slots[(row) * (days + 1) + (day)]])
    const real zero = {0};
    const double h = 1.0 / steps;
    const long recover = 2 * steps * given[T_R * (days + 1)], die = 2 * steps * given[T_D * (days + 1)];
    const long lead = recover > die ? recover : die;
    real *history = malloc((lead + 2 * steps * days + 1) * sizeof(real)); /* H at every half step */
    for (long problem = 0; problem < count; problem++, numbers += axes) {
        real y[STATES], k1[STATES], k2[STATES], k3[STATES], k4[STATES], z[STATES], *now = history + lead;
        real per_person = 1.0 / AT(N, 0);
        y[I] = AT(I_0, 0), y[P] = 0.36 * y[I], y[E] = y[P] * 0.65 / 0.35;
        y[H] = AT(H_0, 0), y[R] = AT(R_0, 0), y[D] = AT(D_0, 0), y[C] = y[H] + y[R] + y[D];
        y[S] = AT(N, 0) - y[E] - y[I] - y[P] - y[C];
        for (long i = 0; i <= lead; i++) history[i] = y[H];
        for (int i = 0; i < STATES; i++) *out++ = y[i];
        for (long day = 0; day < days; day++) {
            real tests = AT(TESTS, day);
            Rates p = {AT(ALPHA, day), AT(BETA, day), AT(DELTA, day), AT(NU_0, day) + AT(NU_1, day) * tests,
                       AT(MU_0, day) * tests, AT(SIGMA, day), AT(TAU, day)};
            for (long step = 0; step < steps; step++, now += 2) {
                slope(k1, y, &p, per_person, now[-recover], now[-die]);
                for (int i = 0; i < STATES; i++) z[i] = y[i] + h / 2 * k1[i];
                slope(k2, z, &p, per_person, now[1 - recover], now[1 - die]);
                for (int i = 0; i < STATES; i++) z[i] = y[i] + h / 2 * k2[i];
                slope(k3, z, &p, per_person, now[1 - recover], now[1 - die]);
                for (int i = 0; i < STATES; i++) z[i] = y[i] + h * k3[i];
                slope(k4, z, &p, per_person, now[2 - recover], now[2 - die]);
                for (int i = 0; i < STATES; i++) y[i] += h / 6 * (k1[i] + k4[i] + 2 * (k2[i] + k3[i]));
                now[1] = (now[0] + y[H]) / 2 + h / 8 * (k1[H] - k4[H]);
                now[2] = y[H];
            }
            for (int i = 0; i < STATES; i++) *out++ = y[i];
        }
    }
    free(history);
}
