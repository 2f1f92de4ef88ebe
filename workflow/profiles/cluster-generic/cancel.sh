#!/bin/sh
# cancel.sh ID[;CLUSTER] ...
for job; do
  case "$job" in
    *\;*) scancel --clusters="${job#*;}" "${job%%;*}" ;;
    *) scancel "$job" ;;
  esac
done
