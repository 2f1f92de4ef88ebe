# snakemake --profile workflow/profiles/slurm
executor: slurm
jobs: 100

# All that a site has to set. Without them, Slurm's defaults apply.
# default-resources:
#   slurm_partition: compute
#   slurm_account: my-project

# squeue soon forgets a job that has ended, so it serves only where there is no accounting database.
__use_yte__: true
__definitions__:
  - from subprocess import getstatusoutput
slurm-status-command: ?"squeue" if getstatusoutput("sacct --allocations --clusters all --starttime now")[0] else "sacct"
slurm-init-seconds-before-status-checks: 5
latency-wait: 60
retries: 2 # memory and run time double each time
rerun-incomplete: true
keep-going: true
local-cores: 2

group-components: [regression=2, trajectories=2]
set-resources:
  timing:
    slurm_extra: "'--exclusive'"
  speed_up:
    slurm_extra: "'--exclusive'"
