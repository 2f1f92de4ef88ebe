# snakemake --profile workflow/profiles/cluster-generic
# As it stands it drives Slurm. For another scheduler, copy this folder and change the submit
# command, the two scripts, and the flag that gives a timing job its own node.
executor: cluster-generic
jobs: 100

# Partition and account are all that a site has to set. Left empty, the scheduler's defaults apply.
default-resources:
  partition: "''"
  account: "''"
  flags: "''"
  ranks: "''" # these two come from a problem's `resources`, if it has several tasks
  rank_threads: "''"

cluster-generic-submit-cmd: >-
  mkdir -p .snakemake/cluster_logs && sbatch --parsable --output=.snakemake/cluster_logs/%j.log
  --cpus-per-task={threads} --mem={resources.mem_mb} --time={resources.runtime}
  $(test -z '{resources.ranks}' || echo '--ntasks={resources.ranks} --cpus-per-task={resources.rank_threads}')
  $(test -z '{resources.partition}' || echo '--partition={resources.partition}')
  $(test -z '{resources.account}' || echo '--account={resources.account}') {resources.flags}
cluster-generic-status-cmd: status.sh
cluster-generic-cancel-cmd: cancel.sh
seconds-between-status-checks: 5
latency-wait: 60
retries: 2 # memory and run time double each time
rerun-incomplete: true
keep-going: true
local-cores: 2

group-components: [regression=2, trajectories=2]
set-resources:
  timing:
    flags: "'--exclusive'"
  speed_up:
    flags: "'--exclusive'"
