/* W1 and nothing else: differences of order 12 on a ring, and fixed DOP853 steps.
   with_c.py supplies POINTS, the weights FIRST and SECOND, and the tableau A, whose last row is the result's. */
#include <string.h>
#include "numbers.h"

#define GHOSTS 8
#define WIDTH (POINTS + 2 * GHOSTS)

static inline void rate(double y[2][WIDTH], double k[2][POINTS], double step) {
    for (int s = 0; s < 2; s++) {
        memcpy(y[s], y[s] + POINTS, sizeof(double) * GHOSTS);
        memcpy(y[s] + POINTS + GHOSTS, y[s] + GHOSTS, sizeof(double) * GHOSTS);
    }
    const double *restrict u = y[0] + GHOSTS, *restrict v = y[1] + GHOSTS;
#pragma GCC ivdep
    for (int i = 0; i < POINTS; i++) {
        double ux = 0, vx = 0, uxx = SECOND[0] * u[i], vxx = SECOND[0] * v[i];
#pragma GCC unroll 6
        for (int j = 1; j <= 6; j++) {
            ux += FIRST[j] * (u[i + j] - u[i - j]);
            uxx += SECOND[j] * (u[i + j] + u[i - j]);
            vx += FIRST[j] * (v[i + j] - v[i - j]);
            vxx += SECOND[j] * (v[i + j] + v[i - j]);
        }
        double response = u[i] / (u[i] + 0.2);
        k[0][i] = step * (uxx + ux * vx + u[i] * (1 - u[i]) - response * v[i]);
        k[1][i] = step * (vxx - ux * vx + (response - 0.5) * v[i]);
    }
}

/* The first frame is the start, and the others are filled in. */
void solve(double frames[][2][POINTS], int count, int steps_per_frame, double step) {
    _Alignas(64) double state[2][POINTS], y[2][WIDTH], k[12][2][POINTS];
    memcpy(state, frames[0], sizeof state);
    for (int s = 0; s < 2; s++) memcpy(y[s] + GHOSTS, state[s], sizeof state[s]);
    for (int n = 1; n <= count * steps_per_frame; n++) {
#pragma GCC unroll 12
        for (int stage = 0; stage < 12; stage++) {
            rate(y, k[stage], step);
            for (int s = 0; s < 2; s++)
                for (int i = 0; i < POINTS; i++) {
                    double sum = state[s][i];
#pragma GCC unroll 12
                    for (int j = 0; j <= stage; j++)
                        if (A[stage][j] != 0) sum += A[stage][j] * k[j][s][i];
                    y[s][GHOSTS + i] = sum;
                }
        }
        for (int s = 0; s < 2; s++) memcpy(state[s], y[s] + GHOSTS, sizeof state[s]);
        if (n % steps_per_frame == 0) memcpy(frames[n / steps_per_frame], state, sizeof state);
    }
}
