#!/bin/sh
# status.sh ID[;CLUSTER]: print running, success or failed. Only a final state ends a job.
case "$1" in
  *\;*) set -- --jobs="${1%%;*}" --clusters="${1#*;}" ;;
  *) set -- --jobs="$1" ;;
esac
export LC_ALL=C

# The state in an answer, which may also hold warnings, a cluster's name, and the job's earlier starts.
state_in() {
  printf '%s\n' "$1" | grep -E '^[A-Z_]+(\+| by .*)? *$' | tail -n 1
}

queue=$(squeue --noheader --states=all --format=%T "$@" 2>&1)
answered=$?
state=$(state_in "$queue")
if [ -z "$state" ]; then
  account=$(sacct --noheader --allocations --parsable2 --format=State "$@" 2>&1)
  status=$?
  state=$(state_in "$account")
  # The controller has forgotten the job, so it has ended, and no database will ever say how.
  case "$answered $queue" in
    "0 "* | *"Invalid job id"*)
      case "$status $account" in "127 "* | *"storage is disabled"*) state=FAILED ;; esac ;;
  esac
fi
case "$state" in
  COMPLETED*) echo success ;;
  BOOT_FAIL* | CANCELLED* | DEADLINE* | FAILED* | NODE_FAIL* | OUT_OF_ME* | PREEMPTED* | TIMEOUT*) echo failed ;;
  *) echo running ;;
esac
