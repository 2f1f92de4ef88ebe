/* x' = k rates (5 - x) + gains u, solved exactly, as a program with two inputs. */
#include <math.h>
#include <stdio.h>
#include <string.h>

static const double RATES[3] = {1, 3, 8}, GAINS[3][2] = {{1, 0.5}, {2, -1}, {0.5, 3}};

int main(int argc, char **argv)
{
    FILE *request = fopen(argv[argc - 2], "r"), *reply = fopen(argv[argc - 1], "w");
    char task[16];
    int rows, parameters, given, inputs;
    double x[3] = {5, 5, 5}, before[3] = {0}, now = 0, t, dt, k, u[2];
    if (fscanf(request, "%15s %d %d %d %d", task, &rows, &parameters, &given, &inputs) != 5 || inputs != 2) return 1;
    for (int row = 0; row < rows; row++, now = t) {
        if (fscanf(request, "%lf %lf %lf %lf %lf", &t, &dt, &k, u, u + 1) != 5) return 1;
        for (int i = 0; i < 3; i++) {
            if (given && fscanf(request, "%lf", x + i) != 1) return 1;
            const double speed = k * RATES[i], goal = 5 + (GAINS[i][0] * u[0] + GAINS[i][1] * u[1]) / speed;
            if (!strcmp(task, "step")) x[i] = goal + (x[i] - goal) * exp(-speed * dt);
            if (!strcmp(task, "velocity")) x[i] = speed * (goal - x[i]);
            if (!strcmp(task, "solve") && t > now) { /* u goes in a straight line from the row before */
                const double faded = expm1(-speed * (t - now));
                x[i] += faded * (x[i] - before[i]) + (goal - before[i]) * (1 + faded / (speed * (t - now)));
            }
            before[i] = goal;
            fprintf(reply, "%.17g\n", x[i]);
        }
    }
    return fclose(reply);
}
