/* An MPI simulator of x' = -k (1, 2, 5) x, whose ranks share the rows: `ranks FOLDER REQUEST REPLY`.
 * If FOLDER has a file `hang`, each rank of a full run leaves its process id there and never ends. */
#include <math.h>
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv)
{
    const double rates[] = {1, 2, 5};
    char task[16], name[4096];
    int rank, size, rows, p, n;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    FILE *file = fopen(argv[2], "r");
    if (!file || fscanf(file, "%15s %d %d %d", task, &rows, &p, &n) != 4) return 1;
    snprintf(name, sizeof name, "%s/hang", argv[1]);
    if (rows > 1 && !access(name, F_OK)) {
        signal(SIGTERM, SIG_IGN);
        snprintf(name, sizeof name, "%s/%d.pid", argv[1], (int)getpid());
        fclose(fopen(name, "w"));
        for (;;) sleep(1);
    }
    double *own = calloc(3 * rows, sizeof *own), *all = calloc(3 * rows, sizeof *all), t, dt, k, x;
    for (int row = 0; row < rows; row++) {
        if (fscanf(file, "%lf %lf %lf", &t, &dt, &k) != 3) return 1;
        for (int i = 0; i < 3; i++) {
            if (n && fscanf(file, "%lf", &x) != 1) return 1;
            if (row % size == rank) own[3 * row + i] = n ? -k * rates[i] * x : exp(-k * rates[i] * t);
        }
    }
    MPI_Reduce(own, all, 3 * rows, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (!rank) {
        file = fopen(argv[3], "w");
        for (int i = 0; i < 3 * rows; i++) fprintf(file, "%.17g\n", all[i]);
        fclose(file);
    }
    return MPI_Finalize();
}
